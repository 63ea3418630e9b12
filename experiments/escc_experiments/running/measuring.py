"""The user's own measures of an episode.

They are taken on a replay of what the policy did. So no measure can change a policy's play, and a
wrapper that was written for ESCC-v0 also measures batches, shortlists, teams and controllers.
"""

import functools
import math
import weakref
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import gymnasium
import numpy as np

from escc_env import Allocation, ESCCEnv, ESCCVectorEnv, Scenario
from escc_env.env import simulator_of
from escc_env.runtime.stepping import START
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, NetworkFunctionError, describe_error, show
from escc_env.support.user_code import import_named
from escc_experiments.running.columns import TAKEN_NAMES, Row

Measures = Mapping[str, Callable[[Any], Any]]
"""By name: a function of `pair_totals()`, or a wrapper class."""


def _is_wrapper(measure: object) -> bool:
    kind = measure.func if isinstance(measure, functools.partial) else measure
    return isinstance(kind, type) and issubclass(kind, gymnasium.Wrapper)


def checked_measures(given: object, swept: Collection[str]) -> Measures:
    if not isinstance(given, Mapping | None):
        raise InputError(f"measures: must map names to functions or wrappers, got {show(given)}")
    measures = {}
    for name, measure in (given or {}).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"measures: each needs a name, got {show(name)}")
        if name in TAKEN_NAMES or name in swept:
            raise InputError(f"measures: the results already use {show(name)}; choose another name")
        measures[name] = import_named("measure", measure) if isinstance(measure, str) else measure
        if not callable(measures[name]) or isinstance(measure, gymnasium.Env):
            raise InputError(
                f"measure {show(name)}: must be a function of pair_totals(), or a wrapper's class"
            )
    return measures


class Script:
    """What is done in an environment from now on."""

    def __init__(self, env: ESCCEnv | ESCCVectorEnv) -> None:
        simulator = simulator_of(env)
        simulator.listener, self._simulator = self._note, weakref.proxy(simulator)
        self._steps: list[Array] = []
        self._allocations: dict[tuple[int, float | None], list[Allocation]] = defaultdict(list)
        """By the decisions so far, and the time if a controller gave them."""

    def _note(self, allocation: Allocation | None) -> None:
        episode = self._simulator.batch.episode
        if allocation is None and (self._simulator.orders == START).all():
            self._steps.clear()
            self._allocations.clear()
        elif allocation is None:
            self._steps.append(np.stack([episode["decisions"], episode["step_action"]], 1))
        else:
            time_s = float(episode["time_s"][0]) if episode["paused"][0] else None
            self._allocations[int(episode["decisions"][0]), time_s].append(allocation)

    def _control(self, env: ESCCEnv) -> Allocation | None:
        return self._allocations.get((env.totals.decisions, env.time_s), [None])[-1]

    def replay(self, row: int, wrapped: Any, seed: int) -> float:
        """Play one environment's episode again in a single one, and give the return."""
        # An episode that has ended goes on getting actions, but makes no more decisions.
        actions = dict(step[row].tolist() for step in reversed(self._steps))
        env, total, done = wrapped.unwrapped, 0.0, False
        env.controller = self._control if self._allocations else None
        wrapped.reset(seed=seed)
        decided = 0
        while not done:
            for allocation in self._allocations.get((decided, None), ()):
                env.reconfigure(allocation)
            decided += 1
            action = actions.get(decided, env.encode(None))  # an episode without pairs has one step
            _, reward, terminated, truncated, _ = wrapped.step(action)
            total, done = total + float(reward), terminated or truncated
        return total


def measured(
    rows: list[Row], scripts: list[tuple[Script, int]], measures: Measures, scenario: Scenario
) -> list[Row]:
    """The rows with their measures. One for which any measure fails is a failure."""
    env = ESCCEnv(scenario)

    def replay(wrapped: Any, row: Row, script: Script, index: int) -> float:
        total = script.replay(index, wrapped, row["seed"])
        if not math.isclose(env.totals.energy_j, row["energy_j"], rel_tol=1e-9):
            raise InputError("it must pass each action on as it is, and change only the reward")
        return total

    def complete(row: Row, script: tuple[Script, int]) -> Row:
        values: dict[str, float] = {}
        for name, measure in measures.items():
            try:
                if _is_wrapper(measure):
                    value = replay(measure(env), row, *script)
                else:
                    if not values:  # or else the episode has just been played
                        replay(env, row, *script)
                    value = measure(env.pair_totals())
                values[name] = float(value)
                if not math.isfinite(values[name]):
                    raise ValueError(f"it gave {values[name]}")
            except NetworkFunctionError:
                raise
            except (Exception, SystemExit) as error:
                cause = f"measure {show(name)}: {describe_error(error)}"
                return {"seed": row["seed"], "error": cause}
        return row | {"measures": values}

    return list(map(complete, rows, scripts))
