"""Playing one episode for each of a list of seeds."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from escc_env import ESCCVectorEnv, Scenario, Totals
from escc_env.lowlevel.episodes import Simulator

Factory = Callable[[Any], Callable[..., Any]]
"""Takes an environment and returns a policy for it."""

_BATCH_BYTES = 2**27


class Played(NamedTuple):
    totals: Totals
    seconds_per_decision: float


def play_to_end(env: Any, policy: Callable[..., Any], observation: object, info: object) -> None:
    """Finish a single environment's episode, from what `reset` returned."""
    done = False
    while not done:
        observation, _, done, _, info = env.step(policy(observation, info))


def play_batched(factory: Factory, scenario: Scenario, seeds: Sequence[int]) -> list[Played]:
    """Play in the native vector environment, with a policy that takes batches."""
    one = Simulator(scenario, 1)
    size = max(1, min(1024, _BATCH_BYTES // (one.bytes_per_env + 200 * one.actions)))
    parts = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    return [played for part in parts for played in _play_together(factory, scenario, part)]


def _play_together(factory: Factory, scenario: Scenario, seeds: Sequence[int]) -> list[Played]:
    envs = ESCCVectorEnv(len(seeds), scenario)
    policy = factory(envs)
    observation, info = envs.reset(seed=list(seeds))
    policy(observation, info)  # loads compiled code, which is no part of a decision's time
    totals: dict[int, Totals] = {}
    seconds, calls = 0.0, 0
    while len(totals) < len(seeds):
        started = time.perf_counter()
        actions = policy(observation, info)
        seconds, calls = seconds + time.perf_counter() - started, calls + 1
        observation, _, terminated, _, info = envs.step(actions)
        for env in np.flatnonzero(terminated).tolist():
            if env not in totals:
                totals[env] = envs.totals(env)
    return [Played(totals[env], seconds / calls / len(seeds)) for env in range(len(seeds))]
