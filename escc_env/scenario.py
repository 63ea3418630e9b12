"""What episodes are drawn from, and the rules they run under."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from escc_env.files.network_file import load_network
from escc_env.network import Network
from escc_env.networks import NetworkList, Networks, networks_from
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.digests import digest
from escc_env.support.errors import InputError, NetworkFunctionError, explain
from escc_env.support.limits import within
from escc_env.support.network_fields import RULE_FIELDS


class Scenario(BaseModel):
    """A frozen, validated description of a task. The defaults are the `paper` preset.

    docs/environment.md lists the fields. With `network`, that one episode is replayed, and with
    `networks` the user's own for each seed. The fields that say how to draw one do not apply then.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    initial_pairs: Annotated[int, within((0, limits.MAX_PAIRS))] = 10
    relays: Annotated[int, within((0, limits.MAX_RELAYS))] = 10
    channels: Annotated[int, within((1, limits.MAX_CHANNELS))] = 10
    arrival_rate: Annotated[float, within((0, 1e12))] = 0.5
    mean_stay_s: Annotated[float, within(limits.HORIZON_S)] | None = 10.0
    area_m: Annotated[float, within((0, limits.COORDINATE_M[1]))] = 1000.0
    min_rate_mbps: Annotated[float, within(limits.RATE_MBPS)] = 1.0
    max_rate_mbps: Annotated[float, within(limits.RATE_MBPS)] = 5.0
    min_bandwidth_mhz: Annotated[float, within(limits.BANDWIDTH_MHZ)] = 20.0
    max_bandwidth_mhz: Annotated[float, within(limits.BANDWIDTH_MHZ)] = 30.0
    open_probability: Annotated[float, within((0, 1))] = 1.0
    availability_change_rate: Annotated[float, within((0, 1e12))] = 0.0
    shadowing_db: Annotated[float, within((0, 20))] = 0.0
    link_interval_s: Annotated[float, within(limits.INTERVAL_S)] = 1.0
    speed_m_s: Annotated[float, within((0, 1e6))] = 0.0
    relay_speed_m_s: Annotated[float, within((0, 1e6))] = 0.0
    shadowing_time_s: Annotated[float, within(limits.INTERVAL_S)] | None = None
    rician_k: Annotated[float, within((0, 1e6))] | None = None
    fading_time_s: Annotated[float, within(limits.INTERVAL_S)] | None = None
    site: Site | None = None

    horizon_s: Annotated[float, within(limits.HORIZON_S)] = 20.0
    max_power_w: Annotated[float, within(limits.POWER_W)] | None = None
    noise_w: Annotated[float, within(limits.NOISE_W)] = 1e-10
    path_loss_exponent: Annotated[float, within(limits.EXPONENT)] = 4.0
    network: Network | None = None

    blocking_power_w: Annotated[float, within((0, limits.POWER_W[1]))] = 100.0
    admission_control: bool = False
    handover: bool = True
    time_sharing: Literal["optimal", "paper"] = "optimal"
    observation: Literal["compact", "full", "flat"] = "compact"
    invalid_action: Literal["fallback", "raise"] = "fallback"
    objective: Literal["power", "radiated"] = "power"
    circuit_power_w: Annotated[float, within((0, limits.POWER_W[1]))] = 0.0
    review_interval_s: Annotated[float, within(limits.INTERVAL_S)] | None = None
    switch_energy_j: Annotated[float, within((0, limits.POWER_W[1]))] = 0.0

    networks: Networks | None = None

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**_prepare(fields))
        except ValidationError as error:
            raise InputError(explain(error, lambda _: Scenario.model_fields)) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release lacks the newer fields."""
        defaults = {name: field.default for name, field in Scenario.model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.network is not None and self.networks is not None:
            raise ValueError("networks: does not go with network; give one or the other")
        if self.network is not None:
            vars(self)["network"] = self._adopt(self.network)
            return self
        if self.networks is not None:
            self._adopt(self.networks.first)
            return self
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
        self._check_links()
        _check_reviews(self, self.horizon_s)
        return self

    def _check_links(self) -> None:
        if self.rician_k is not None and self.max_power_w is None:
            raise ValueError("rician_k: needs max_power_w, as the mean power is otherwise infinite")
        if self.fading_time_s is not None and self.rician_k is None:
            raise ValueError("fading_time_s: needs rician_k, which turns fading on")
        for field in ("speed_m_s", "relay_speed_m_s") if self.site is not None else ():
            if getattr(self, field):
                raise ValueError(f"{field}: a site's nodes stand still; import their movement")
        gains = None if self.site is None else self.site.gains
        if gains is not None and gains.shape[2:] not in ((), (self.channels,)):
            raise ValueError(f"channels: must be {gains.shape[2]}, as the site has gains for each")
        if gains is not None and _unusual(self, ["path_loss_exponent"]):
            _warn_of_idle("path_loss_exponent", "the site lists their gains")
        if self.site is not None and _unusual(self, ["area_m"]):
            _warn_of_idle("area_m", "the site takes the place of the square")
        if links_change(self) and self.horizon_s > limits.MAX_CHANGES * self.link_interval_s:
            raise ValueError(f"link_interval_s: passes the limit of {limits.MAX_CHANGES:,} changes")

    def _adopt(self, network: Network) -> Network:
        """Make the scenario and the network that it replays, or the first of them, agree."""
        for field in sorted(self.model_fields_set & _DRAWING):
            raise ValueError(f"{field}: does not apply to a network, which is replayed as it is")
        vars(self).update(
            {f: v for f, v in network.rules.items() if f not in self.model_fields_set}
        )
        network = overridden(network, self)
        vars(self).update(
            {field: getattr(network, field) for field in _PHYSICS},
            relays=network.n_relays,
            channels=network.n_channels,
            initial_pairs=int((network.arrival_s == 0).sum()),
        )
        return network

    def replace(self, /, **fields: Any) -> "Scenario":
        """A copy with some fields changed."""
        if not fields:
            return self
        return Scenario(**{**{f: getattr(self, f) for f in self.model_fields_set}, **fields})


_FIELDS = list(Scenario.model_fields)
_DRAWING = frozenset(_FIELDS[: _FIELDS.index("site") + 1])
HELD = ("network", "networks", "site")
"""The fields that hold data, which may be given as paths."""
_PHYSICS = ("horizon_s", "max_power_w", "noise_w", "path_loss_exponent")
_LATER = (
    *_FIELDS[_FIELDS.index("link_interval_s") : _FIELDS.index("site")],
    *_FIELDS[_FIELDS.index("objective") : _FIELDS.index("networks")],
)
"""Fields that the first release lacked. What is stored names them only where they are in use."""


def _unusual(scenario: Scenario, fields: Iterable[str]) -> dict[str, Any]:
    values = ((field, getattr(scenario, field)) for field in fields)
    return {f: value for f, value in values if value != Scenario.model_fields[f].default}


def _check_reviews(scenario: Scenario, horizon_s: float) -> None:
    if horizon_s > limits.MAX_CHANGES * (scenario.review_interval_s or math.inf):
        raise InputError(f"review_interval_s: passes the limit of {limits.MAX_CHANGES:,} rounds")


def _warn_of_idle(field: str, cause: str) -> None:
    """Not an error, as the first release accepts these."""
    warnings.warn(f"{field}: changes no link, as {cause}", stacklevel=1)


def replays(scenario: Scenario) -> bool:
    """Whether the episodes are given networks, rather than drawn from the scenario's fields."""
    return scenario.network is not None or scenario.networks is not None


def links_change(scenario: Scenario) -> bool:
    """Whether the links that it draws change with time."""
    return bool(
        scenario.speed_m_s
        or (scenario.relay_speed_m_s and scenario.relays)
        or (scenario.shadowing_time_s and scenario.shadowing_db)
        or scenario.fading_time_s
    )


def by_channel(origin: Scenario | Network) -> bool:
    """Whether gains differ by channel. A function is judged by its first episode."""
    if isinstance(origin, Network):
        return origin.by_channel
    if origin.networks is not None:
        return origin.networks.by_channel
    given = origin.network or origin.site
    return origin.rician_k is not None or (given is not None and given.by_channel)


def with_rules(network: Network, scenario: Scenario) -> Network:
    """The network with the scenario's rules in it, unless the first file format would do."""
    if network.rules or _unusual(scenario, _LATER):
        rules = _unusual(scenario, RULE_FIELDS)
        return network if rules == network.rules else network.replace(rules=rules)
    return network


def ruled_by(network: Network, scenario: Scenario) -> Scenario:
    """The scenario with the network's rules, where the user has set none."""
    own = {f: v for f, v in network.rules.items() if f not in scenario.model_fields_set}
    scenario = scenario.model_copy(update=own) if own else scenario
    _check_reviews(scenario, network.horizon_s)
    return scenario


def overridden(network: Network, scenario: Scenario) -> Network:
    """The network under the physics that the user has set on a scenario of networks."""
    changed = {f: getattr(scenario, f) for f in _PHYSICS if f in scenario.model_fields_set}
    _check_reviews(scenario, changed.get("horizon_s", network.horizon_s))
    exponent = changed.get("path_loss_exponent", network.path_loss_exponent)
    if exponent != network.path_loss_exponent and network.direct_gain is not None:
        _warn_of_idle("path_loss_exponent", "the network lists their gains")
    return network.replace(**changed) if changed else network


def _rules_set(scenario: Scenario) -> dict[str, Any]:
    chosen = scenario.model_fields_set - _DRAWING - {*_PHYSICS, *HELD}
    return {field: getattr(scenario, field) for field in chosen} | _unusual(scenario, RULE_FIELDS)


def replaying(network: Network, scenario: Scenario) -> Scenario:
    """The network, as it is, under a scenario's rules."""
    return Scenario(network=network, **_rules_set(scenario))


def continuing(origin: Scenario | Network, rules: Scenario, draws: Scenario) -> Scenario:
    """A scenario that draws as `draws` does, under an episode's own physics and rules."""
    drawing = {field: getattr(draws, field) for field in _DRAWING}
    physics = {field: getattr(origin, field) for field in _PHYSICS}
    sizes = {"relays": rules.relays, "channels": rules.channels}
    return Scenario(**drawing | sizes, **physics, **_rules_set(rules))


def network_at(scenario: Scenario, seed: int) -> Network | None:
    """The network that a seed replays; None if the episode is drawn."""
    if scenario.networks is None:
        return scenario.network
    network, first = scenario.networks.at(seed), scenario.networks.first
    for field in RULE_FIELDS if network.rules != first.rules else ():
        own = network.rules.get(field, Scenario.model_fields[field].default)
        if field not in scenario.model_fields_set and own != getattr(scenario, field):
            raise NetworkFunctionError(
                f"scenario: the network of seed {seed} has {field}={own!r}, but the first has "
                f"{getattr(scenario, field)!r}; set {field} for them all"
            )
    return overridden(network, scenario)


def sampled_networks(scenario: Scenario, seeds: Sequence[int]) -> list[Network]:
    """Some of the networks that the scenario replays; none if it draws its episodes."""
    if scenario.networks is None:
        return [scenario.network] if scenario.network else []
    return [overridden(network, scenario) for network in scenario.networks.sample(seeds)]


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


_MAY_BE_ENDLESS = (
    "mean_stay_s",
    "max_power_w",
    "shadowing_time_s",
    "rician_k",
    "fading_time_s",
    "review_interval_s",
)


def _prepare(given: Mapping[str, Any]) -> dict[str, Any]:
    """Load the files that fields name, and accept numpy scalars and inf for "no limit"."""
    fields = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    for field in _MAY_BE_ENDLESS:
        if isinstance(fields.get(field), float) and fields[field] == math.inf:
            fields[field] = None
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
        radio = {field: getattr(holder, field) for field in ("noise_w", "path_loss_exponent")}
        cap = {} if holder.max_power_w is None else {"max_power_w": holder.max_power_w}
        fields = {**radio, **cap, **fields, "site": holder.site}
    return fields


def describe(scenario: Scenario) -> dict[str, Any]:
    """A scenario's fields, ready for JSON. Physics that each network brings itself says so."""
    used = _unusual(scenario, _LATER)
    fields = {name: value for name, value in scenario if name in used or name not in _LATER}
    fields |= {name: digest(fields[name]) for name in ("network", "site") if fields[name]}
    if scenario.networks is not None:
        fields["networks"] = scenario.networks.digest()
        fields |= {
            name: "each network's" for name in _PHYSICS if name not in scenario.model_fields_set
        }
    return fields
