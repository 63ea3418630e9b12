"""What episodes are drawn from, and the rules they run under."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import ValidationError, model_validator

from escc_env.engine.batteries import check_wakings
from escc_env.fields.declaration import Declared, Role, declarations
from escc_env.fields.levels import check_levels
from escc_env.fields.needs import usual_link_interval_s
from escc_env.fields.rules import RULE_FIELDS
from escc_env.fields.table import Fields
from escc_env.fields.unmet import refuse_unmet, warn_of_unmet
from escc_env.files.network_file import load_network
from escc_env.network import Network
from escc_env.own_episodes import NetworkFunction, Networks, networks_from
from escc_env.site import Site
from escc_env.support import limits, notices
from escc_env.support.errors import InputError, NetworkFunctionError, explain
from escc_env.support.network_fields import LACKS_CROSS_GAINS


class Scenario(Fields):
    """A frozen, validated description of a task. The defaults are the `paper` preset.

    docs/reference.md lists the fields. With `network`, that one episode is replayed, and with
    `networks` the user's own for each seed. The fields that say how to draw one do not apply then.

    Physics and rules that you set win over a network's own, even at their default values. So two
    scenarios are equal only if the same ones are set.
    """

    site: Annotated[
        Site | None, Declared(Role.DRAWS, "Real nodes to draw over, in place of the square")
    ] = None
    network: Annotated[Network | None, Declared(Role.EPISODES, "A network to replay")] = None
    networks: Annotated[
        Networks | None,
        Declared(Role.EPISODES, "A function, list or folder that gives a network for each seed"),
    ] = None

    def __init__(self, /, **fields: Any) -> None:
        warn_of_unmet([_filled(self, fields)])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.network is not None and self.networks is not None:
            raise ValueError("networks: does not go with network; give one or the other")
        if self.network is not None:
            vars(self)["network"] = self._adopt(self.network)
        elif self.networks is not None:
            with notices.unless_in(self.networks.said):
                self._adopt(self.networks.first)
        else:
            self._check_draws()
        refuse_unmet(self)
        self.model_fields_set.difference_update(
            field for field in _KNOWN_BY_VALUE if getattr(self, field) == DEFAULTS[field]
        )
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return NotImplemented
        return (self.model_fields_set, vars(self)) == (other.model_fields_set, vars(other))

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, field) for field in DECLARED))

    def _check_draws(self) -> None:
        for quantity in ("rate_mbps", "bandwidth_mhz"):
            if getattr(self, f"min_{quantity}") > getattr(self, f"max_{quantity}"):
                raise ValueError(f"min_{quantity}: must not exceed max_{quantity}")
        if self.initial_pairs + self.arrival_rate * self.horizon_s > limits.MAX_PAIRS:
            raise ValueError(
                "initial_pairs + arrival_rate * horizon_s: "
                f"passes the limit of {limits.MAX_PAIRS:,} pairs an episode"
            )
        if self.availability_change_rate * self.horizon_s > limits.MAX_CHANGES:
            raise ValueError(
                "availability_change_rate * horizon_s: "
                f"passes the limit of {limits.MAX_CHANGES:,} changes an episode"
            )
        if self.site is not None and self.site.n_nodes < self.relays + 2:
            raise ValueError(f"relays: must leave 2 of the site's {self.site.n_nodes} nodes free")
        gains = None if self.site is None else self.site.gains
        if gains is not None and gains.shape[2:] not in ((), (self.channels,)):
            raise ValueError(f"channels: must be {gains.shape[2]}, as the site has gains for each")
        if "link_interval_s" not in self.model_fields_set:
            vars(self)["link_interval_s"] = usual_link_interval_s(vars(self))
        check_rules(self, self.horizon_s, self.max_power_w, self.relays)

    def _adopt(self, network: Network) -> Network:
        """Make the scenario and the network that it replays, or the first of them, agree."""
        for field in sorted(self.model_fields_set & DRAWING):
            is_drawn = isinstance(self.networks, NetworkFunction)
            advice = "; to vary it, make it a keyword of your function" if is_drawn else ""
            raise ValueError(
                f"{field}: does not apply to a network, which is replayed as it is{advice}"
            )
        vars(self).update(rules_from(network, self))
        network = overridden(network, self)
        vars(self).update(
            {field: getattr(network, field) for field in PHYSICS},
            relays=network.n_relays,
            channels=network.n_channels,
            initial_pairs=int((network.arrival_s == 0).sum()),
        )
        return network

    def replace(self, /, **fields: Any) -> "Scenario":
        """A copy with some fields changed."""
        changed = built(self, fields)
        warn_of_unmet([changed], self)
        return changed


DECLARED = declarations(Scenario)
DEFAULTS = {name: field.default for name, field in Scenario.model_fields.items()}
DRAWING, PHYSICS, INTERFACE = (
    frozenset(name for name, declared in DECLARED.items() if declared.role is role)
    for role in (Role.DRAWS, Role.PHYSICS, Role.INTERFACE)
)
HELD = tuple(name for name in DECLARED if name not in Fields.model_fields)
"""The fields that hold data, which may be given as paths."""
_KNOWN_BY_VALUE = (DECLARED.keys() - PHYSICS - {*RULE_FIELDS}) - {
    "observation",  # if unset, a new scenario keeps the environment's
    "link_interval_s",  # if unset, it follows the reviews and the delay
    "fading_time_s",  # moving nodes need these two set, even to None
    "shadowing_time_s",
}
"""The fields for which setting the default is the same as leaving them out."""


def _filled(blank: Scenario, given: Mapping[str, Any]) -> Scenario:
    try:
        Fields.__init__(blank, **_loaded(given))
    except ValidationError as error:
        raise InputError(explain(error, lambda _: DECLARED)) from None
    return blank


def _loaded(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields, with the data in place of any path."""
    fields = dict(given)
    for field in ("network", "site"):
        if isinstance(fields.get(field), str | os.PathLike):
            fields[field] = load_network(fields[field])
    if fields.get("networks") is not None:
        fields["networks"] = networks_from(fields["networks"])
    if isinstance(holder := fields.get("site"), Network):
        if holder.site is None:
            raise InputError(
                "site: that network lists no site; `escc import` writes one from --nodes or "
                "--gains, and none with --movement"
            )
        is_flat = holder.noise_dbm_per_hz is None or "noise_w" in fields
        noise = "noise_w" if is_flat else "noise_dbm_per_hz"
        radio = {field: getattr(holder, field) for field in (noise, "path_loss_exponent")}
        cap = {} if holder.max_power_w is None else {"max_power_w": holder.max_power_w}
        fields = {**radio, **cap, **fields, "site": holder.site}
    return fields


def built(base: Scenario | None, fields: Mapping[str, Any]) -> Scenario:
    """A scenario with these fields over those of `base`. It warns of none that is idle."""
    if base is not None and not fields:
        return base
    kept = {} if base is None else {f: getattr(base, f) for f in base.model_fields_set}
    return _filled(Scenario.__new__(Scenario), {**kept, **fields})


def unusual(scenario: Scenario, fields: Iterable[str]) -> dict[str, Any]:
    """Those of the fields that are not at their defaults, with their values."""
    values = vars(scenario)
    return {field: values[field] for field in fields if values[field] != DEFAULTS[field]}


def check_rules(scenario: Scenario, horizon_s: float, cap_w: float | None, relays: int) -> None:
    """Refuse rules that an episode of this length, cap and size cannot be played under."""
    check_levels(scenario, cap_w)
    check_wakings(scenario, relays * horizon_s)
    if scenario.interference and cap_w is None and not scenario.power_levels_w:
        raise NetworkFunctionError(
            "interference: needs max_power_w or power_levels_w, as powers otherwise have no limit"
        )
    if horizon_s > limits.MAX_CHANGES * (scenario.review_interval_s or math.inf):
        raise InputError(f"review_interval_s: passes the limit of {limits.MAX_CHANGES:,} rounds")


def check_cross_gains(scenario: Scenario, network: Network) -> None:
    lacks = network.n_pairs and network.direct_gain is not None and network.cross_gain is None
    if scenario.interference and lacks:
        raise NetworkFunctionError(LACKS_CROSS_GAINS)


def rules_from(network: Network, scenario: Scenario) -> dict[str, Any]:
    """The rules that this network changes: the defaults, then its own, then those that are set."""
    free = (field for field in RULE_FIELDS if field not in scenario.model_fields_set)
    own = {field: network.rules.get(field, DEFAULTS[field]) for field in free}
    return {field: value for field, value in own.items() if value != getattr(scenario, field)}


def overridden(network: Network, scenario: Scenario) -> Network:
    """The network under the physics that the user has set on a scenario of networks."""
    changed = {field: getattr(scenario, field) for field in PHYSICS & scenario.model_fields_set}
    horizon_s, cap_w = (changed.get(f, getattr(network, f)) for f in ("horizon_s", "max_power_w"))
    check_rules(scenario, horizon_s, cap_w, network.n_relays)
    check_cross_gains(scenario, network)
    return network.replace(**changed) if changed else network


def replays(scenario: Scenario) -> bool:
    """Whether the episodes are given networks, rather than drawn from the scenario's fields."""
    return scenario.network is not None or scenario.networks is not None


def by_channel(origin: Scenario | Network) -> bool:
    """Whether gains differ by channel. A function is judged by its first episode."""
    if isinstance(origin, Network):
        return origin.by_channel
    if origin.networks is not None:
        return origin.networks.by_channel
    given = origin.network or origin.site
    return origin.rician_k is not None or (given is not None and given.by_channel)
