"""Trying several actions on copies of a training episode, with the rollouts of `lookahead`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from escc_agents.agent import load_agent
from escc_env import PRESETS, ESCCEnv, ESCCVectorEnv, Scenario
from escc_env.lowlevel.compiling import Key, Table, heavy_kernel
from escc_env.lowlevel.compiling import randomness as rng
from escc_env.lowlevel.episodes import (
    Batch,
    NetworkData,
    Observation,
    Prices,
    copy_episode,
    scratch_copy,
    simulator_of,
)
from escc_env.lowlevel.inputs import Array, sampled_networks
from escc_solvers import TRAINING_SEEDS
from escc_solvers.policies.planning.rollouts import (
    FUTURE,
    PRESENT,
    ROWS,
    Scratch,
    draw_future,
    try_each,
)
from escc_solvers.policies.price_trials import Trials
from escc_solvers.policies.prices import borrowed_from, prices_in
from escc_solvers.policies.rules import episode_prices

UNTRIED = -1
_WORK = 800.0
"""For each close call. A unit is roughly a microsecond."""
_FACTORS, _EPISODES = (1.0, 0.0, 0.1, 0.3, 3.0), 16
_IMITATED = ("paper", "static", "scarce-relays", "crowded", "harsh", "mobile", "fading")
Teacher = Callable[[Observation], Array]
_STEERING = [Prices._fields.index(name) for name in ("relay_w", "channel_w", "drain_w")]


@heavy_kernel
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


def _scaled(prices: Array, factor: float) -> Array:
    scaled = prices.copy()
    scaled[..., _STEERING] *= factor
    return scaled


def _best_factor(scenario: Scenario, prices: Array) -> tuple[float, Table]:
    """Borrowed prices can be far off, so the best of a few multiples is taken. 0 is `grc`.

    Also returns the outcomes of a few episodes under it.
    """
    factors = _FACTORS[:1] if borrowed_from(scenario) is None else _FACTORS
    candidates = [Prices(*_scaled(prices, factor).tolist()) for factor in factors]
    outcomes = Trials(scenario, TRAINING_SEEDS[:_EPISODES]).outcomes(candidates)
    best = int(outcomes["energy_j"].sum(1).argmin())
    return factors[best], outcomes[best]


def _step_work(scenario: Scenario) -> float:
    relays, channels = scenario.relays, scenario.channels
    work = 1.5 + 0.08 * relays + 0.01 * relays * channels + 0.1 * scenario.initial_pairs
    return work * (1 if scenario.rician_k is None else 4)


def teacher_for(envs: ESCCVectorEnv) -> Teacher | None:
    """On the presets that `pretrained` learned: the watts by which it thinks each action worse."""
    if not any(envs.scenario == PRESETS[name] for name in _IMITATED):
        return None
    agent: Any = load_agent("pretrained", envs)

    def excess_w(seen: Observation) -> Array:
        scores = np.where(seen["mask"] > 0, agent.scores(seen), -1e8)
        return (scores.max(1, keepdims=True) - scores) * agent.weights.arrays["unit_w"]  # type: ignore[no-any-return]

    return excess_w


class Trier:
    """Replayed episodes have only their true future. The learner is told only how that ends."""

    def __init__(self, envs: ESCCEnv | ESCCVectorEnv) -> None:
        self._simulator, scenario = simulator_of(envs), envs.scenario
        self._prices = episode_prices(self._simulator)
        self._factor, outcomes = _best_factor(scenario, self._prices()[0])
        self.decisions = float(outcomes["decisions"].mean())
        self.pair_w = float(outcomes["energy_j"].sum() / (outcomes["pair_time_s"].sum() or 1)) or 1
        """What a pair costs here on average."""
        self._stay_s = scenario.mean_stay_s or math.inf
        self._step_work, self.work = _step_work(scenario), 0.0
        self._steps = _WORK / self._step_work
        if networks := sampled_networks(scenario, TRAINING_SEEDS[:32]):
            stays_s = [np.minimum(n.departure_s - n.arrival_s, n.horizon_s) for n in networks]
            self._stay_s, self._steps = float(np.concatenate(stays_s).mean()), 0.0

    def prices(self) -> Array:
        return _scaled(self._prices(), self._factor)

    def __call__(self, actions: Array) -> tuple[Array, Array]:
        """The joules that each of `[env, trial]` actions adds to the first, if `priced` plays on.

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
