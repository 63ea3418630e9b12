"""Trying several actions on copies of a training episode, with the rollouts of `lookahead`."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_agents.agent import Agent, agent_for
from escc_agents.tasks import tasks_of
from escc_agents.weights import AgentWeights
from escc_env import PRESETS, ESCCEnv, ESCCVectorEnv, InputError, Scenario
from escc_env.compiling.decorators import kernel
from escc_env.engine import randomness as rng
from escc_env.engine.copying import copy_episode
from escc_env.engine.greedy import Prices
from escc_env.engine.randomness import Key
from escc_env.engine.state import Batch, NetworkData
from escc_env.env import simulator_of
from escc_env.queries.forks import scratch_copy
from escc_env.replaying import sampled_networks
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array, Table
from escc_solvers import TRAINING_SEEDS, Policy
from escc_solvers.policies.planning.rollouts import (
    FUTURE,
    PRESENT,
    ROWS,
    Scratch,
    draw_future,
    try_each,
)
from escc_solvers.policies.prices import PerEpisode, prices_in
from escc_solvers.policies.tuned import fit_tuned, rough_fit
from escc_solvers.policies.tuning import Trials

UNTRIED = -1
_WORK = 800.0
"""For each close call. A unit is roughly a microsecond."""
_EPISODES = 16
_WORSE = 0.2
"""A teacher that gives no costs is taken to hold this part of a pair's cost against any action but
its own, beside whatever more power that adds."""
Teacher = Callable[[Observation, float], Array]
"""Takes a batch and a pair's usual watts. Gives the watts by which it thinks each action worse."""


@kernel
def _try(
    batch: Batch,
    data: NetworkData,
    copy: Batch,
    prices: Array,
    actions: Array,
    tallies: Table,
    key: Key,
    steps: float,
    mean_stay_s: float,
    joules: Array,
    seconds: Array,
) -> int:
    """With no `steps` to spend on drawn futures, it plays the true one. Returns those taken."""
    total = 0
    for env in range(len(actions)):
        count = futures = done = 0
        for action in actions[env]:
            if action != UNTRIED:
                tallies[count].action, tallies[count].sum_j = action, 0.0
                count += 1
        for row in range(ROWS):
            copy.episode[row].entry = batch.episode[env].entry
        copy_episode(batch, env, copy, PRESENT if steps else FUTURE)
        while count and done <= steps:
            if steps:
                draw_future(copy, data, rng.subkey(rng.subkey(key, env), futures))
            taken, stay_s = try_each(
                copy, data, prices_in(prices, env), tallies[:count], mean_stay_s
            )
            futures, done, seconds[env] = futures + 1, done + taken, seconds[env] + stay_s
        seconds[env], total = seconds[env] / max(futures, 1), total + done
        for n in range(actions.shape[1] - 1, -1, -1):
            if actions[env, n] != UNTRIED:
                count -= 1
                joules[env, n] = tallies[count].sum_j / futures
    return total


def _step_work(scenario: Scenario) -> float:
    relays, channels = scenario.relays, scenario.channels
    work = 1.5 + 0.08 * relays + 0.01 * relays * channels + 0.1 * scenario.initial_pairs
    return work * (1 if scenario.rician_k is None else 4)


def _excess_w(agent: Policy, envs: ESCCVectorEnv, seen: Observation, pair_w: float) -> Array:
    if isinstance(agent, Agent) and agent.weights.kind == "scoring":
        costs_w = agent.costs_w(seen)
    else:
        added_w, chosen = envs.added_power_w(), agent(seen)[:, None]
        costs_w = (added_w - np.take_along_axis(added_w, chosen, 1)).clip(min=0)
        costs_w += _WORSE * pair_w * (np.arange(added_w.shape[1]) != chosen)
    costs_w = np.where(seen["mask"] > 0, costs_w, 1e8 * pair_w)
    return costs_w - costs_w.min(1, keepdims=True)  # type: ignore[no-any-return]


def teachers_of(weights: AgentWeights | None, parts: Sequence[Any]) -> list[Teacher | None]:
    """For each part that plays a preset whose task the agent learned, if it can play there."""
    teachers: list[Teacher | None] = [None] * len(parts)
    for n, envs in enumerate(part.envs for part in parts):
        if weights and envs.scenario in PRESETS.values():
            with contextlib.suppress(InputError):  # a stock network has one size
                if tasks_of([envs.scenario])[0] in weights.tasks:
                    teachers[n] = functools.partial(_excess_w, agent_for(weights, envs), envs)
    if weights and not any(teachers):
        raise InputError("imitate: no scenario here is a preset whose task that agent learned")
    return teachers


class Trier:
    """Replayed episodes have only their true future. The learner is told only how that ends."""

    def __init__(self, envs: ESCCEnv | ESCCVectorEnv, effort: float = 1.0) -> None:
        """`effort` is the part of the usual work that the fit of `tuned` gets."""
        self._simulator, scenario = simulator_of(envs), envs.scenario
        in_full = effort >= 1 or scenario in PRESETS.values()  # one fit serves all its copies
        fit = fit_tuned(scenario) if in_full else rough_fit(scenario, effort)
        self.prices = PerEpisode(self._simulator, *fit.pricing)
        first = Prices(*self.prices()[0].tolist())
        outcomes = Trials(scenario, TRAINING_SEEDS[:_EPISODES]).outcomes([first])[0]
        self.decisions = float(outcomes["decisions"].mean())
        self.pair_w = float(outcomes["energy_j"].sum() / (outcomes["pair_time_s"].sum() or 1)) or 1
        """What a pair costs here on average."""
        self._stay_s = scenario.mean_stay_s or math.inf
        self._step_work, self.work = _step_work(scenario), 0.0
        self._steps = _WORK / self._step_work
        if networks := sampled_networks(scenario, TRAINING_SEEDS[:32]):
            stays_s = [np.minimum(n.departure_s - n.arrival_s, n.horizon_s) for n in networks]
            self._stay_s, self._steps = float(np.concatenate(stays_s).mean()), 0.0

    def __call__(self, actions: Array) -> tuple[Array, Array]:
        """The joules that each of `[env, trial]` actions adds to the first, if `tuned` plays on.

        And for how many seconds each pair was there while they were counted.
        """
        simulator, joules, seconds = (
            self._simulator,
            np.zeros(actions.shape),
            np.zeros(len(actions)),
        )
        copy, key = scratch_copy(simulator, 0, ROWS), np.uint64(np.random.randint(2**63))
        prices, tallies = self.prices(), Scratch.new(0).tallies
        world = simulator.batch, simulator.catalogue.data, copy
        limits = self._steps, self._stay_s
        steps = _try(*world, prices, actions, tallies, key, *limits, joules, seconds)
        self.work += steps * self._step_work
        return joules, seconds
