"""Which network a seed replays, and whose rules hold: the network's or the scenario's."""

from collections.abc import Iterable, Sequence
from typing import Any

from escc_env.fields.rules import RULE_FIELDS
from escc_env.fields.unmet import refuse_unmet
from escc_env.network import Network
from escc_env.own_episodes import NetworkList
from escc_env.scenario import (
    DRAWING,
    INTERFACE,
    PHYSICS,
    Scenario,
    built,
    check_cross_gains,
    check_rules,
    overridden,
    rules_from,
    unusual,
)
from escc_env.support.errors import NetworkFunctionError


def with_rules(network: Network, scenario: Scenario) -> Network:
    """The network with the scenario's rules in it."""
    rules = unusual(scenario, RULE_FIELDS)
    return network if rules == network.rules else network.replace(rules=rules)


def ruled_by(network: Network, scenario: Scenario) -> Scenario:
    """The scenario with the network's rules, where the user has set none."""
    if own := rules_from(network, scenario):
        scenario = scenario.model_copy(update=own)
    check_rules(scenario, network.horizon_s, network.max_power_w, network.n_relays)
    check_cross_gains(scenario, network)
    refuse_unmet(scenario)
    return scenario


def _rules_set(scenario: Scenario) -> dict[str, Any]:
    chosen = scenario.model_fields_set & {*RULE_FIELDS, *INTERFACE}
    return {field: getattr(scenario, field) for field in chosen} | unusual(scenario, RULE_FIELDS)


def replaying(network: Network, scenario: Scenario) -> Scenario:
    """The network, as it is, under a scenario's rules."""
    return built(None, {"network": network, **_rules_set(scenario)})


def continuing(origin: Scenario | Network, rules: Scenario, draws: Scenario) -> Scenario:
    """A scenario that draws as `draws` does, under an episode's own physics and rules."""
    drawing = {field: getattr(draws, field) for field in DRAWING & draws.model_fields_set}
    physics = {field: getattr(origin, field) for field in PHYSICS}
    sizes = {"relays": rules.relays, "channels": rules.channels}
    return built(None, drawing | sizes | physics | _rules_set(rules))


def network_at(scenario: Scenario, seed: int) -> Network | None:
    """The network that a seed replays; None if the episode is drawn."""
    if scenario.networks is None:
        return scenario.network
    network, first = scenario.networks.at(seed), scenario.networks.first
    if network.rules != first.rules:
        for field, own in rules_from(network, scenario).items():
            raise NetworkFunctionError(
                f"scenario: the network of seed {seed} has {field}={own!r}, but the first has "
                f"{getattr(scenario, field)!r}; set {field} for them all"
            )
    return overridden(network, scenario)


def sampled_networks(scenario: Scenario, seeds: Sequence[int]) -> list[Network]:
    """Some of the networks that the scenario replays; none if it draws its episodes."""
    if (networks := scenario.networks) is None:
        return [scenario.network] if scenario.network else []
    return [overridden(network, scenario) for network in networks.sample(seeds)]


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
