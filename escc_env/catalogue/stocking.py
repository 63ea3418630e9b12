"""The entries that a scenario puts in the catalogue, and the room that their episodes need."""

from escc_env.catalogue.entries import Entry
from escc_env.catalogue.rules_row import room_for, rules_of
from escc_env.own_episodes import NetworkList, most_at_once
from escc_env.replaying import network_at
from escc_env.scenario import Scenario, overridden

_FEW_ENVS = 8
"""Fewer take a list's networks as they need them, so that many single envs can share one list."""
_SAMPLED_EPISODES = 16


def standing_entries(scenario: Scenario, envs: int) -> list[Entry]:
    """The entries among which compiled code picks by seed; none if each must be lined up."""
    networks = scenario.networks
    if networks is None:
        return [Entry(scenario, scenario.network)]
    if isinstance(networks, NetworkList) and networks.whole and envs >= _FEW_ENVS:
        return [Entry(scenario, network_at(scenario, n)) for n in range(networks.count)]
    return []


def pair_rows(scenario: Scenario) -> int:
    """The rows of the observed table of pairs."""
    return most_pairs(scenario) if scenario.observation == "full" else 0


def most_pairs(scenario: Scenario) -> int:
    """How many can be present at once. A function's episodes get a wide margin."""
    networks = scenario.networks
    if scenario.network is not None:
        return most_at_once(scenario.network)
    if networks is None:
        return int(rules_of(scenario, replay=False)["slots"][0])
    if isinstance(networks, NetworkList):
        return networks.most_at_once
    return room_for(max(most_at_once(networks.at(seed)) for seed in range(_SAMPLED_EPISODES)))


def first_entry(scenario: Scenario) -> Entry:
    """For episodes to point at until they start."""
    if scenario.networks is None:
        return Entry(scenario, scenario.network)
    return Entry(scenario, overridden(scenario.networks.first, scenario))
