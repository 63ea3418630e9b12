"""Playing one episode for each of a list of seeds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCVectorEnv, Scenario, Totals
from escc_env.env import simulator_of
from escc_env.replaying import narrowed
from escc_env.runtime.simulator import Simulator
from escc_env.vector import rest_when_done
from escc_solvers.policies.outcome import check_played

Factory = Callable[[Any], Any]
"""Takes an environment. Returns a policy for it, or the environment in wrappers and a policy."""

_BATCH_BYTES = 2**27


def play_to_end(env: Any, policy: Callable[..., Any], observation: object, info: object) -> None:
    """Finish a single environment's episode, from what `reset` returned."""
    done = False
    while not done:
        observation, _, terminated, truncated, info = env.step(policy(observation, info))
        done = terminated or truncated


def play_batched(
    factory: Factory,
    scenario: Scenario,
    seeds: Sequence[int],
    kind: Callable[[int, Scenario], ESCCVectorEnv] = ESCCVectorEnv,
) -> list[Totals]:
    """Play in a native vector environment of this kind, with a policy that takes batches."""
    one = Simulator(narrowed(scenario, seeds[:1]), 1)
    size = max(1, min(1024, _BATCH_BYTES // (one.bytes_per_env + 200 * one.layout.count)))
    played = []
    for start in range(0, len(seeds), size):
        part = seeds[start : start + size]
        played += _play_together(factory, kind(len(part), narrowed(scenario, part)), part)
    return played


def _play_together(factory: Factory, envs: ESCCVectorEnv, seeds: Sequence[int]) -> list[Totals]:
    scenario = envs.scenario
    made = factory(envs)
    wrapped, policy = made if isinstance(made, tuple) else (envs, made)
    rest_when_done(envs)
    observation, info = wrapped.reset(seed=list(seeds))
    done = np.zeros(len(seeds), np.bool_)
    while not done.all():
        observation, _, terminated, truncated, info = wrapped.step(policy(observation, info))
        done = terminated | truncated
    check_played(envs, scenario, seeds)
    return list(simulator_of(envs).all_totals())
