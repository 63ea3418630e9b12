"""From what the files gave to a network, drawing what they left out."""

import functools
from typing import Any, NamedTuple

import numpy as np

from escc_env.importing import roles
from escc_env.importing.movement import pairing, sampling
from escc_env.importing.movement.paths import ALWAYS, Movement
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.scenario import Scenario
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError


class Given(NamedTuple):
    """What the files say of the nodes and the channels."""

    site: Site
    kinds: roles.Kinds
    channel_names: list[str]
    movement: Movement | None = None


class Choices(NamedTuple):
    """What the user says of the rest."""

    pairs: int | None
    relays: int | None
    settings: Scenario
    seed: int
    interval_s: float

    @property
    def horizon_s(self) -> float | None:
        return self.settings.horizon_s if "horizon_s" in self.settings.model_fields_set else None


def _links(site: Site, ends: Array, relays: Array) -> dict[str, Any]:
    start, end = ends.T
    if site.gains is None:
        positions = np.asarray(site.positions_m)
        return {
            "source_m": positions[start],
            "destination_m": positions[end],
            "relay_m": positions[relays],
        }
    limits.check_memory(
        f"gains of {len(ends)} pairs x {len(relays)} relays",
        64 * len(ends) * len(relays) * site.gains[0, 0].size,
    )
    return {
        "direct_gain": site.gains[start, end],
        "source_relay_gain": site.gains[np.ix_(start, relays)],
        "relay_destination_gain": site.gains[np.ix_(relays, end)].swapaxes(0, 1),
    }


def _times(
    flows: Traffic, settings: Scenario, rng: np.random.Generator, notes: list[str]
) -> dict[str, Any]:
    departure = flows.departure_s
    if departure is None:
        mean_s = settings.mean_stay_s or np.inf
        departure = flows.arrival_s + mean_s * (1e-6 + rng.exponential(size=len(flows.arrival_s)))
        notes.append(f"drew exponential stays with a mean of {mean_s:g} s (mean_stay_s)")
    horizon_s = settings.horizon_s
    if "horizon_s" not in settings.model_fields_set:
        horizon_s = np.where(np.isfinite(departure), departure, flows.arrival_s + 1).max()
        notes.append(f"ended the episode at {horizon_s:g} s, after the last flow (horizon_s)")
    return {"arrival_s": flows.arrival_s, "departure_s": departure, "horizon_s": horizon_s}


def _channels(
    names: list[str], settings: Scenario, rng: np.random.Generator, notes: list[str]
) -> dict[str, Any]:
    widths, count = (
        (settings.min_bandwidth_mhz, settings.max_bandwidth_mhz),
        len(names) or settings.channels,
    )
    what = f"bandwidths for the {count} measured channels" if names else f"{count} channels"
    notes.append(f"drew {what} of {widths[0]:g} to {widths[1]:g} MHz, open to all")
    return {"bandwidth_mhz": rng.uniform(*widths, count), "channel_names": names}


def _rates(
    flows: Traffic | None,
    count: int,
    settings: Scenario,
    rng: np.random.Generator,
    notes: list[str],
) -> Array:
    if flows is not None and flows.rate_mbps is not None:
        return flows.rate_mbps
    rates = settings.min_rate_mbps, settings.max_rate_mbps
    notes.append(f"drew rates from {rates[0]:g} to {rates[1]:g} Mbit/s")
    return rng.uniform(*rates, count)


def _names(site: Site, ends: Array, relays: Array) -> dict[str, Any]:
    if not site.names:
        return {}
    return {
        "pair_names": [f"{site.names[a]} > {site.names[b]}" for a, b in ends.tolist()],
        "relay_names": [site.names[j] for j in relays],
    }


def _radio(site: Site, settings: Scenario, notes: list[str]) -> dict[str, Any]:
    radio = {
        name: getattr(settings, name) for name in ("noise_w", "path_loss_exponent", "max_power_w")
    }
    used = (
        f"{k} = {v}" for k, v in radio.items() if site.gains is None or k != "path_loss_exponent"
    )
    notes.append(f"used {', '.join(used)}")
    return radio


def _ends_and_relays(
    given: Given, flows: Traffic | None, choices: Choices, notes: list[str]
) -> tuple[Array, Array]:
    site, kinds, _, movement = given
    rng = np.random.default_rng([choices.seed, 0])
    ends = None if flows is None else flows.ends
    relays = roles.choose_relays(site, choices.relays, ends, kinds, rng)
    notes.append(f"chose {len(relays)} relays (--relays); all draws use seed {choices.seed}")
    if ends is not None:
        return ends, relays
    if movement is None:
        count = choices.pairs if flows is None else len(flows.arrival_s)
        ends = roles.choose_ends(site, count, relays, kinds, rng)
    elif flows is None:
        draw = functools.partial(pairing.candidates, movement.paths, choices.horizon_s or np.inf)
        ends = roles.choose_ends(site, choices.pairs, relays, kinds, rng, draw)
    else:
        _, sources, sinks = roles.sides(site, relays, kinds)
        ends = pairing.ends_at(movement.paths, flows.arrival_s.clip(0), sources, sinks, rng)
    shared = "; some share a node" if len(np.unique(ends)) < ends.size else ""
    notes.append(f"chose the ends of {len(ends)} pairs{shared}")
    return ends, relays


def _horizon(movement: Movement, stated_s: float | None, notes: list[str]) -> float:
    if stated_s is not None:
        return stated_s
    if not movement.end_s:
        raise InputError(
            "horizon_s: is required, as no node ever moves; give --set horizon_s=SECONDS"
        )
    notes.append(f"ended the episode at {movement.end_s:g} s, with the movement (horizon_s)")
    return movement.end_s


def _moving(
    site: Site,
    movement: Movement,
    ends: Array,
    relays: Array,
    fields: dict[str, Any],
    choices: Choices,
    notes: list[str],
) -> dict[str, Any]:
    """The fields that take the place of those of still nodes."""
    paths, wanted = movement.paths, np.tile(ALWAYS, (len(ends), 1))
    if "arrival_s" in fields:
        wanted, horizon_s = np.c_[fields["arrival_s"], fields["departure_s"]], fields["horizon_s"]
    else:
        horizon_s = _horizon(movement, choices.horizon_s, notes)
    owners, stays = sampling.pair_stays(paths, ends, wanted, horizon_s, notes)
    links = sampling.moving_links(
        [(paths[a], paths[b]) for a, b in ends[owners].tolist()],
        stays,
        [paths[j] for j in relays],
        len(fields["bandwidth_mhz"]),
        horizon_s,
        choices.interval_s,
    )
    notes.append(
        f"sampled positions every {choices.interval_s:g} s, and held them between (--interval)"
    )
    return links | _names(site, ends[owners], relays) | {"rate_mbps": fields["rate_mbps"][owners]}


def assemble(given: Given, flows: Traffic | None, choices: Choices, notes: list[str]) -> Network:
    site, settings = given.site, choices.settings
    ends, relays = _ends_and_relays(given, flows, choices, notes)
    rng = np.random.default_rng([choices.seed, 1])
    fields = _channels(given.channel_names, settings, rng, notes)
    fields["rate_mbps"] = _rates(flows, len(ends), settings, rng, notes)
    fields |= (
        {"horizon_s": choices.horizon_s} if flows is None else _times(flows, settings, rng, notes)
    )
    if given.movement is None:
        fields |= _links(site, ends, relays) | _names(site, ends, relays) | {"site": site}
    else:
        fields |= _moving(site, given.movement, ends, relays, fields, choices, notes)
    return Network(**fields, **_radio(site, settings, notes))
