"""Playing one episode for each of a list of seeds."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv, InputError, Scenario, Totals
from escc_env.lowlevel.compiling import compile_clock
from escc_env.lowlevel.episodes import Simulator, rest_when_done, simulator_of
from escc_env.lowlevel.inputs import narrowed

Factory = Callable[[Any], Any]
"""Takes an environment. Returns a policy for it, or the environment in wrappers and a policy."""

_BATCH_BYTES = 2**27


class Played(NamedTuple):
    totals: Totals
    seconds_per_decision: float


def play_to_end(env: Any, policy: Callable[..., Any], observation: object, info: object) -> None:
    """Finish a single environment's episode, from what `reset` returned."""
    done = False
    while not done:
        observation, _, terminated, truncated, info = env.step(policy(observation, info))
        done = terminated or truncated


def check_played(env: ESCCEnv | ESCCVectorEnv, scenario: Scenario, seeds: Sequence[int]) -> None:
    """A user's wrapper or policy could end an episode early, or swap it for another."""
    simulator = simulator_of(env)
    episodes = simulator.batch.episode
    if episodes["seed"].tolist() != list(seeds) or any(
        s is not scenario for s in simulator.scenarios
    ):
        raise InputError("a wrapper or the policy changed the seed or the scenario")
    if not episodes["done"].all():
        raise InputError("a wrapper ended the episode before its horizon, so it has no energy")


def play_batched(factory: Factory, scenario: Scenario, seeds: Sequence[int]) -> list[Played]:
    """Play in the native vector environment, with a policy that takes batches."""
    one = Simulator(narrowed(scenario, seeds[:1]), 1)
    size = max(1, min(1024, _BATCH_BYTES // (one.bytes_per_env + 200 * one.actions)))
    parts = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    return [played for part in parts for played in _play_together(factory, scenario, part)]


def _play_together(factory: Factory, scenario: Scenario, seeds: Sequence[int]) -> list[Played]:
    envs = ESCCVectorEnv(len(seeds), scenario := narrowed(scenario, seeds))
    made = factory(envs)
    wrapped, policy = made if isinstance(made, tuple) else (envs, made)
    rest_when_done(envs)
    observation, info = wrapped.reset(seed=list(seeds))
    done, seconds, calls = np.zeros(len(seeds), np.bool_), 0.0, 0
    with compile_clock() as compiling:
        while not done.all():
            started = time.perf_counter() - compiling.seconds
            actions = policy(observation, info)
            seconds, calls = seconds + time.perf_counter() - compiling.seconds - started, calls + 1
            observation, _, terminated, truncated, info = wrapped.step(actions)
            done = terminated | truncated
    check_played(envs, scenario, seeds)
    return [Played(envs.totals(env), seconds / calls / len(seeds)) for env in range(len(seeds))]
