"""The two planners as policies. Both start from a rule, and count work in simulated steps."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from escc_env import ESCCEnv, InputError, Scenario
from escc_env.catalogue.entries import Entry
from escc_env.engine.actions import NONE
from escc_env.engine.greedy import Prices
from escc_env.env import simulator_of
from escc_env.presets import ScenarioLike
from escc_env.queries.forks import Stage, drawing_scenario, scratch_copy
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Table
from escc_env.support.arrays import OwnsArrays
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policies.planning import replays, rollouts
from escc_solvers.policies.prices import PerEpisode, Pricing
from escc_solvers.policy import Policy, unwrap

_STEPS_PER_DECISION = 10_000
_STEPS_PER_EPISODE = 400_000
_ENOUGH = 500
"""Steps for each decision and each other one. A short episode gains nothing from more."""
# Parts of a pair's mean energy: the first and the last temperature, and a hopeless trial's excess.
_HOT, _COLD, _HOPELESS, _HOPELESS_WITH_REVIEWS = 0.05, 0.003, 0.7, 0.2


def check_has_futures(scenario: Scenario) -> None:
    if scenario.network or scenario.networks:
        raise InputError(
            "scenario: these episodes are replayed, so lookahead has no other futures to try; give "
            "it the option scenario, a preset or a TOML file that draws episodes like them. If "
            "there is none, compare with general and hindsight, which need no futures"
        )


class _Planner(OwnsArrays, Policy):
    def __init__(self, env: object, effort: float, seed: int, pricing: tuple[str, Pricing]) -> None:
        self.env, self.effort, self.seed = unwrap(env), effort, seed
        self._ownership, self._simulator = Ownership(env), simulator_of(self.env)
        self._prices = PerEpisode(self._simulator, *pricing)

    @abstractmethod
    def _choose(self, env: int, prices: Prices) -> int: ...

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        requests, block = self._simulator.batch.episode["request"], self._simulator.layout.block
        actions = [
            block if requests[env] == NONE else self._choose(env, Prices(*prices))
            for env, prices in enumerate(self._prices().tolist())
        ]
        return actions[0] if isinstance(self.env, ESCCEnv) else np.array(actions)


class Lookahead(_Planner):
    """Tries its best few actions on forks, following the rule. It never reads the true future."""

    def __init__(
        self,
        env: object,
        effort: float,
        seed: int,
        scenario: ScenarioLike | None,
        pricing: tuple[str, Pricing],
    ) -> None:
        super().__init__(env, effort, seed, pricing)
        self._draws, self._scratch = (
            drawing_scenario(scenario),
            rollouts.Scratch.new(self._simulator.layout.count),
        )
        self._staged: tuple[Entry, object, Stage] | None = None
        self._stage_for(0)  # refuses now what it could not play

    def _stage_for(self, env: int) -> Stage:
        simulator = self._simulator
        entry, dimensions = simulator.entry(env), simulator.sizes
        if self._staged is None or self._staged[:2] != (entry, dimensions):
            stage = Stage(simulator, range(env, env + 1), rollouts.ROWS, self._draws)
            self._staged = entry, dimensions, stage
        return self._staged[2]

    def _choose(self, env: int, prices: Prices) -> int:
        stage = self._stage_for(env)
        stage.take(env)
        batch, data, steps = (
            stage.simulator.batch,
            stage.simulator.catalogue.data,
            self.effort * _STEPS_PER_DECISION,
        )
        return rollouts.choose(batch, data, prices, np.uint64(self.seed), steps, self._scratch)


class _Plan(NamedTuple):
    episode: tuple[Entry, int]
    actions: dict[int, int]
    """By the hash of the state."""


class Hindsight(_Planner):
    """Knows the episode, and anneals its actions. It plans again if others' actions intervene."""

    clairvoyant = True

    def __init__(self, env: object, effort: float, seed: int, pricing: tuple[str, Pricing]) -> None:
        super().__init__(env, effort, seed, pricing)
        self._plans: dict[int, _Plan] = {}

    def _choose(self, env: int, prices: Prices) -> int:
        simulator = self._simulator
        simulator.guard_future("hindsight")
        episode = simulator.entry(env), simulator.batch.episode["seed"].item(env)
        state, plan = int(replays.state_of(simulator.batch, env)), self._plans.get(env)
        if plan is None or plan.episode != episode or state not in plan.actions:
            steps = self._search(env, prices)
            actions = dict(zip(steps["state"].view(np.int64).tolist(), steps["action"].tolist()))
            plan = self._plans[env] = _Plan(episode, actions)
        return plan.actions[state]

    def _search(self, env: int, prices: Prices) -> Table:
        """The best steps found, from the present to the horizon."""
        simulator = self._simulator
        batch = scratch_copy(simulator, env, replays.ROWS)
        common = batch, simulator.catalogue.data, prices
        search = replays.Search.new(0, simulator.layout.count)
        count = replays.replay(*common, search, np.zeros(1, replays.STEP))[1]
        search = replays.Search.new(count, simulator.layout.count)
        steps = np.zeros_like(search.log)
        least_j = replays.replay(*common, search, steps)[0]
        best, done, (start, end) = steps[:count].copy(), 0, batch.episode[:2]
        pairs = int(start.present + end.arrived - start.arrived)
        budget = self.effort * min(_STEPS_PER_EPISODE, _ENOUGH * count**2)
        sweeps = budget / count**2  # roughly, at one trial a decision; a few must start cooler
        trials, warmth = int(min(max(sweeps, 1), 3)), min(sweeps / 20, 1)
        hopeless = _HOPELESS if start.next_review_s == math.inf else _HOPELESS_WITH_REVIEWS
        keys = np.random.default_rng(self.seed).bit_generator
        while done < budget:
            unit_j, key = least_j / pairs, np.uint64(keys.random_raw())
            heat_j = unit_j * warmth * _HOT * (_COLD / _HOT) ** (done / budget)
            done += replays.sweep(
                *common, search, key, trials, hopeless * unit_j, heat_j, budget - done
            )
            joules, length = replays.replay(*common, search, steps)
            done += length
            if length > len(steps):
                break
            if joules < least_j:
                least_j, best = joules, steps[:length].copy()
        return best
