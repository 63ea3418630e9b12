"""The one check of a scored episode: that it is the one that was asked for, and is over.

It looks only at where the environment ended up, so it needs no list of the ways to get there.
"""

from collections.abc import Sequence

from escc_env import ESCCEnv, ESCCVectorEnv, InputError, Scenario, generate
from escc_env.catalogue.entries import Entry
from escc_env.env import simulator_of
from escc_env.fields.rules import RULE_FIELDS
from escc_env.replaying import network_at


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
