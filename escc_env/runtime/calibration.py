"""Centring and scaling a scenario's charged reward, from how `grc` fares on training seeds."""

import functools
import math

import numpy as np

from escc_env.compiling.decorators import kernel
from escc_env.engine.actions import placement_of
from escc_env.engine.channel_cost import added_power, cost_alone
from escc_env.engine.greedy import least_added, plain_prices, usual_move_w
from escc_env.engine.state import NONE, Batch, world_of
from escc_env.replaying import sampled_networks
from escc_env.runtime import next_episodes
from escc_env.runtime.simulator import Simulator
from escc_env.runtime.stepping import START
from escc_env.scenario import Scenario, replays
from escc_env.support.aliases import Array
from escc_env.views.charged_reward import (
    MEMORY,
    TRAITS,
    Billing,
    expected_joules,
    overlaps_s,
    shaped,
    shaped_joules,
    traits_of,
)

_ENVS, _STEPS = 64, 400
_SEEDS = range(2**32, 2**32 + 256)
_MOST_ACTIONS = 2**16
"""In all of the batch. A network with more than a thousand is sampled in fewer environments."""


def _mean_stay_s(scenario: Scenario) -> float:
    if not replays(scenario):
        return scenario.mean_stay_s or math.inf
    seconds, leavers = 0.0, 0
    for network in sampled_networks(scenario, _SEEDS):
        stays = np.minimum(network.departure_s, network.horizon_s) - network.arrival_s
        seconds += float(stays.clip(min=0).sum())
        leavers += int((network.departure_s < network.horizon_s).sum())
    return seconds / leavers if leavers else math.inf


@kernel
def _sample(batch: Batch, mean_stay_s: float, orders: Array, memory: Array, out: Array) -> None:
    """Order `grc`'s action, and note its charge, then the request's traits. `out` starts as 0."""
    for env in range(len(orders)):
        world = world_of(batch, env, 0)
        if world.episode.request == NONE:
            orders[env] = START
            for column in range(MEMORY):
                memory[env, column] = 0.0
            continue
        orders[env] = least_added(world, plain_prices(usual_move_w(world)))
        if shaped(world.rules):  # the latest step's charge, which needs no baseline
            out[env, 0], out[env, TRAITS] = shaped_joules(world, mean_stay_s, memory[env]), 1.0
            continue
        stay_s, shared_s = overlaps_s(world, mean_stay_s)
        for n, trait in enumerate(traits_of(world, stay_s, shared_s)):
            out[env, n + 1] = trait
        k, option = placement_of(world.layout, orders[env])
        added_w = alone_w = world.rules.blocking_w
        if k != NONE:
            added_w = added_power(world, k, option)
            alone_w = cost_alone(world, k, world.work[world.channels[k].count])
        out[env, 0] = expected_joules(added_w, alone_w, stay_s, shared_s)


@functools.lru_cache(maxsize=16)
def fit_of(scenario: Scenario) -> tuple[float, ...]:
    """The columns of `charged_reward.py`. The baseline is a least-squares fit to the traits."""
    envs = min(max(_MOST_ACTIONS // (scenario.channels * (scenario.relays + 1)), 1), _ENVS)
    simulator, mean_stay_s = Simulator(scenario, envs), _mean_stay_s(scenario)
    samples, out = np.zeros((_STEPS, envs, 1 + TRAITS)), simulator.new_outputs()
    next_episodes.line_up(simulator, range(envs), _SEEDS[:envs])
    simulator.orders[:], memory = START, np.zeros((envs, MEMORY))
    for rows in samples:
        next_episodes.line_up(simulator, np.flatnonzero(simulator.orders == START).tolist())
        simulator.run(out)
        _sample(simulator.batch, mean_stay_s, simulator.orders, memory, rows)
    decided = samples[samples[:, :, -1] > 0]
    if not len(decided):
        return (mean_stay_s, 1.0, *[0.0] * TRAITS)
    joules, traits = decided[:, 0], decided[:, 1:]
    if shaped(simulator.batch.rules[0]):
        return (mean_stay_s, 4 * float(max(np.abs(joules).mean(), 1e-300)), *[0.0] * TRAITS)
    size = np.sqrt((traits**2).mean(0)) + 1e-300
    weights = np.linalg.lstsq(traits / size, joules)[0] / size
    spread = np.abs(joules - traits @ weights).mean()
    return (mean_stay_s, 4 * float(max(spread, 0.01 * joules.mean(), 1e-300)), *weights)


def bill_decisions(simulator: Simulator) -> Billing:
    if simulator.billing is None:
        now = [simulator.entry(env).scenario for env in range(simulator.envs)]
        fits = (np.array([*map(fit_of, scenarios)]) for scenarios in (now, simulator.scenarios))
        billing = Billing._make(
            [
                *fits,
                np.zeros(simulator.envs),
                np.zeros(simulator.envs),
                np.zeros((simulator.envs, MEMORY)),
            ]
        )
        simulator.start_billing(billing)
        return billing
    return simulator.billing
