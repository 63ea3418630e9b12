"""Which network a seed replays, and whose rules hold: the network's or the scenario's."""

from collections.abc import Iterable, Sequence
from typing import Any

from escc_env.fields.rules import RULE_FIELDS
from escc_env.network import Network
from escc_env.own_episodes import NetworkList, Networks
from escc_env.scenario import (
    DEFAULTS,
    DRAWING,
    INTERFACE,
    PHYSICS,
    STORED_IF_USED,
    Scenario,
    built,
    check_rules,
    overridden,
    unusual,
)
from escc_env.support import notices
from escc_env.support.errors import NetworkFunctionError
from escc_env.unheld_rules import noting, unheld, warn_if_played_without


def with_rules(network: Network, scenario: Scenario) -> Network:
    """The network with the scenario's rules in it, unless the first file format would do."""
    rules = unusual(scenario, RULE_FIELDS)
    if network.rules or unusual(scenario, STORED_IF_USED):
        return network if rules == network.rules else network.replace(rules=rules)
    return noting(network, rules)


def ruled_by(network: Network, scenario: Scenario) -> Scenario:
    """The scenario with the network's rules, where the user has set none.

    The scenario may hold another network's. Those stay only for a network that has none at all.
    """
    free = [field for field in RULE_FIELDS if field not in scenario.model_fields_set]
    others = unusual(scenario, free)
    own = {f: network.rules.get(f, DEFAULTS[f]) for f in free if f in network.rules or f in others}
    if others and not network.rules:
        own, listed = {}, ", ".join(f"{field}={value!r}" for field, value in others.items())
        notices.warn(f"network: holds no rules, so it is played with another network's: {listed}")
    scenario = scenario.model_copy(update=own) if own else scenario
    check_rules(scenario, network.horizon_s, network.max_power_w, network.n_relays)
    warn_if_played_without(network, scenario)
    return scenario


def _rules_set(scenario: Scenario) -> dict[str, Any]:
    chosen = scenario.model_fields_set & {*RULE_FIELDS, *INTERFACE}
    return {field: getattr(scenario, field) for field in chosen} | unusual(scenario, RULE_FIELDS)


def replaying(network: Network, scenario: Scenario) -> Scenario:
    """The network, as it is, under a scenario's rules."""
    return built(None, {"network": network, **_rules_set(scenario)})


def continuing(origin: Scenario | Network, rules: Scenario, draws: Scenario) -> Scenario:
    """A scenario that draws as `draws` does, under an episode's own physics and rules."""
    drawing = {field: getattr(draws, field) for field in DRAWING}
    physics = {field: getattr(origin, field) for field in PHYSICS}
    sizes = {"relays": rules.relays, "channels": rules.channels}
    return built(None, drawing | sizes | physics | _rules_set(rules))


def as_played(network: Network, among: Networks, scenario: Scenario) -> Network:
    """One of a scenario's networks under its physics. A warning comes once for them all."""
    if not unheld(network) and PHYSICS.isdisjoint(scenario.model_fields_set):  # nothing can warn
        return overridden(network, scenario)
    with notices.unless_in(among.said):
        warn_if_played_without(network, scenario)
        return overridden(network, scenario)


def network_at(scenario: Scenario, seed: int) -> Network | None:
    """The network that a seed replays; None if the episode is drawn."""
    if scenario.networks is None:
        return scenario.network
    network, first = scenario.networks.at(seed), scenario.networks.first
    for field in RULE_FIELDS if network.rules != first.rules else ():
        own = network.rules.get(field, DEFAULTS[field])
        if field not in scenario.model_fields_set and own != getattr(scenario, field):
            raise NetworkFunctionError(
                f"scenario: the network of seed {seed} has {field}={own!r}, but the first has "
                f"{getattr(scenario, field)!r}; set {field} for them all"
            )
    return as_played(network, scenario.networks, scenario)


def sampled_networks(scenario: Scenario, seeds: Sequence[int]) -> list[Network]:
    """Some of the networks that the scenario replays; none if it draws its episodes."""
    if (networks := scenario.networks) is None:
        return [scenario.network] if scenario.network else []
    return [as_played(network, networks, scenario) for network in networks.sample(seeds)]


def distinct_episodes(scenario: Scenario) -> int | None:
    """After how many seeds the same networks come again; None if they never do."""
    if isinstance(scenario.networks, NetworkList):
        return scenario.networks.count
    return None if scenario.network is None else 1


def narrowed(scenario: Scenario, seeds: Iterable[int]) -> Scenario:
    """The scenario without the listed networks that these seeds do not play."""
    if scenario.networks is None:
        return scenario
    return scenario.model_copy(update={"networks": scenario.networks.only(seeds)})
