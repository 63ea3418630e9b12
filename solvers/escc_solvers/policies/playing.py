"""Playing one episode for each of a list of seeds, and checking that it was the one asked for.

It looks only at where the environment ended up, so it needs no list of the ways to get there.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv, InputError, Scenario, Totals, generate
from escc_env.catalogue.entries import Entry
from escc_env.env import simulator_of
from escc_env.fields.rules import RULE_FIELDS
from escc_env.replaying import narrowed, network_at
from escc_env.runtime.simulator import Simulator
from escc_env.vector import rest_when_done


def other_rules(played: Scenario, stated: Scenario) -> dict[str, object]:
    """The rules of `played` that differ from those of `stated`."""
    return {f: getattr(played, f) for f in RULE_FIELDS if getattr(played, f) != getattr(stated, f)}


def _difference(entry: Entry, scenario: Scenario, seed: int) -> str | None:
    network = network_at(scenario, seed)
    if entry.scenario is scenario and (entry.network is network or entry.network == network):
        return None
    for field, value in other_rules(entry.scenario, scenario).items():
        return f"the rules: it was played with {field}={value!r}, not {getattr(scenario, field)!r}"
    # The same episode may have come in another way, such as a copy of its network.
    played, asked = entry.network or generate(entry.scenario, seed), generate(scenario, seed)
    if played != asked and played.replace(rules=asked.rules) != asked:
        return f"the network: it is not the one that the scenario gives for seed {seed}"
    return None


def check_played(env: ESCCEnv | ESCCVectorEnv, scenario: Scenario, seeds: Sequence[int]) -> None:
    """Raise unless each environment has finished the scenario's episode of its seed."""
    simulator = simulator_of(env)
    if not simulator.started:
        raise InputError("nothing was played: a factory must wrap the environment that it is given")
    episodes = simulator.batch.episode
    for entry, played, seed in zip(episodes["entry"].tolist(), episodes["seed"].tolist(), seeds):
        cause: str | None = f"the seed: it was {played}, not {seed}"
        if played == seed:
            cause = _difference(simulator.catalogue.entries[entry], scenario, seed)
        if cause is not None:
            raise InputError(
                f"a wrapper or the policy changed {cause}. Score without the wrappers that choose "
                "episodes, and name the episodes in evaluate"
            )
    if not episodes["done"].all():
        raise InputError("a wrapper ended the episode before its horizon, so it has no energy")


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
