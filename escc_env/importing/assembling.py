"""From what the files gave to a network, drawing what they left out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escc_env.importing import drawing
from escc_env.importing.gains import Measurements
from escc_env.importing.movement import sampling
from escc_env.importing.movement.paths import ALWAYS, Movement
from escc_env.importing.options import Options
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_THERMAL_DBM_PER_HZ, _NOISE_FIGURE_DB = -174, 7
_MOST_CROSS_GAINS = 1_000_000
"""Only interference needs them, so they must not swell the file."""


class Given(NamedTuple):
    """What the files say of the nodes and the channels."""

    site: Site
    kinds: drawing.Kinds
    channel_names: list[str]
    movement: Movement | None = None
    measured: Measurements | None = None
    """Only for links that are to be cut by their times."""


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


def _cross_gains(site: Site, ends: Array, notes: list[str]) -> dict[str, Any]:
    """A node that sends for one pair and receives for another hears itself as at no distance."""
    if site.gains is None:
        return {}
    if len(ends) ** 2 * site.gains[0, 0].size > _MOST_CROSS_GAINS:
        notes.append(f"left out the cross gains, which pass {_MOST_CROSS_GAINS:,} values")
        return {}
    start, end = ends.T
    gains = site.gains[np.ix_(start, end)].swapaxes(0, 1)
    gains[end[:, None] == start] = 1.0
    return {"cross_gain": gains}


def _names(site: Site, ends: Array, relays: Array) -> dict[str, Any]:
    if not site.names:
        return {}
    return {
        "pair_names": [f"{site.names[a]} > {site.names[b]}" for a, b in ends.tolist()],
        "relay_names": [site.names[j] for j in relays],
    }


class Assembly:
    """Each step gives some of the network's fields, and notes what it drew or assumed."""

    def __init__(
        self,
        given: Given,
        flows: Traffic | None,
        options: Options,
        notes: list[str],
        *piece: int,
    ) -> None:
        """Each `piece` of a trace has draws of its own."""
        self.site, self.kinds, self.channel_names, self.movement, _ = given
        self.flows, self.options, self.settings = flows, options, options.settings
        self.roles_rng, self.rng = (
            np.random.default_rng([options.seed, n, *piece]) for n in (0, 1)
        )
        self.notes, self.is_piece = notes, bool(piece)

    def network(self) -> Network:
        site, flows = self.site, self.flows
        ends, relays = self._ends_and_relays()
        if site.gains is not None and len(relays):
            drawn = flows is None or flows.ends is None
            ends, relays = drawing.in_reach(site, ends, relays, drawn, self.roles_rng)
            if idle := np.count_nonzero(~drawing.serving(site, ends)[relays]):
                self.notes.append(f"{idle} of the {len(relays)} relays have the links of no pair")
        fields = self._channels()
        fields["rate_mbps"] = self._rates(len(ends))
        fields |= {"horizon_s": self.options.horizon_s} if flows is None else self._times(flows)
        if self.movement is None:
            fields |= _links(site, ends, relays) | _names(site, ends, relays) | {"site": site}
            fields |= _cross_gains(site, ends, self.notes)
        else:
            fields |= self._moving(self.movement, ends, relays, fields)
        return Network(**fields, **self._radio(fields["bandwidth_mhz"]), is_piece=self.is_piece)

    def _ends_and_relays(self) -> tuple[Array, Array]:
        site, kinds, flows, options = self.site, self.kinds, self.flows, self.options
        rng, ends = self.roles_rng, None if flows is None else flows.ends
        relays = drawing.choose_relays(site, options.relays, ends, kinds, rng)
        self.notes.append(
            f"chose {len(relays)} relays (--relays); all draws use seed {options.seed}"
        )
        if ends is not None:
            return ends, relays
        if (movement := self.movement) is None:
            count = options.pairs if flows is None else len(flows.arrival_s)
            ends = drawing.choose_ends(site, count, relays, kinds, rng)
        elif flows is None:
            draw = partial(sampling.candidates, movement.paths, options.horizon_s or np.inf)
            ends = drawing.choose_ends(site, options.pairs, relays, kinds, rng, draw)
        else:
            _, sources, sinks = drawing.sides(site, relays, kinds)
            ends = sampling.ends_at(movement.paths, flows.arrival_s.clip(0), sources, sinks, rng)
        shared = "; some share a node" if len(np.unique(ends)) < ends.size else ""
        self.notes.append(f"chose the ends of {len(ends)} pairs{shared}")
        return ends, relays

    def _channels(self) -> dict[str, Any]:
        low, high = self.settings.min_bandwidth_mhz, self.settings.max_bandwidth_mhz
        names = self.channel_names
        count = len(names) or self.options.channels or self.settings.channels
        what = f"bandwidths for the {count} measured channels" if names else f"{count} channels"
        self.notes.append(f"drew {what} of {low:g} to {high:g} MHz, open to all")
        return {"bandwidth_mhz": self.rng.uniform(low, high, count), "channel_names": names}

    def _rates(self, count: int) -> Array:
        if self.flows is not None and self.flows.rate_mbps is not None:
            return self.flows.rate_mbps
        low, high = self.settings.min_rate_mbps, self.settings.max_rate_mbps
        self.notes.append(f"drew rates from {low:g} to {high:g} Mbit/s")
        return self.rng.uniform(low, high, count)

    def _times(self, flows: Traffic) -> dict[str, Any]:
        arrival, departure, end_s = flows.arrival_s, flows.departure_s, self.options.horizon_s
        if departure is None:
            mean_s = self.settings.mean_stay_s or np.inf
            departure = arrival + mean_s * (1e-6 + self.rng.exponential(size=len(arrival)))
            self.notes.append(f"drew exponential stays with a mean of {mean_s:g} s (mean_stay_s)")
        if end_s is None:
            end_s = flows._replace(departure_s=departure).end_s
            self.notes.append(f"ended the episode at {end_s:g} s, after the last flow (horizon_s)")
        if late := np.count_nonzero(arrival >= end_s):
            self.notes.append(f"{late} flows arrive after the episode has ended (horizon_s)")
        return {"arrival_s": arrival, "departure_s": departure, "horizon_s": end_s}

    def _moving(
        self, movement: Movement, ends: Array, relays: Array, fields: dict[str, Any]
    ) -> dict[str, Any]:
        """The fields that take the place of those of still nodes."""
        paths, wanted = movement.paths, np.tile(ALWAYS, (len(ends), 1))
        end_s, interval_s = fields["horizon_s"], self.options.interval_s
        if "arrival_s" in fields:
            wanted = np.c_[fields["arrival_s"], fields["departure_s"]]
        if end_s is None:
            if not (end_s := movement.end_s):
                raise InputError(
                    "horizon_s: is required, as no node ever moves; give --set horizon_s=SECONDS"
                )
            self.notes.append(f"ended the episode at {end_s:g} s, with the movement (horizon_s)")
        owners, stays = sampling.pair_stays(paths, ends, wanted, end_s, self.notes)
        pairs = [(paths[a], paths[b]) for a, b in ends[owners].tolist()]
        relay_paths, channels = [paths[j] for j in relays], len(fields["bandwidth_mhz"])
        links = sampling.moving_links(pairs, stays, relay_paths, channels, end_s, interval_s)
        self.notes.append(
            f"sampled positions every {interval_s:g} s, and held them between (--interval)"
        )
        names = _names(self.site, ends[owners], relays)
        return links | names | {"rate_mbps": fields["rate_mbps"][owners]}

    def _radio(self, bandwidth_mhz: Array) -> dict[str, Any]:
        noise = "noise_w" if self.settings.noise_dbm_per_hz is None else "noise_dbm_per_hz"
        radio = {name: getattr(self.settings, name) for name in (noise, "max_power_w")}
        if self.site.gains is None:
            radio["path_loss_exponent"] = self.settings.path_loss_exponent
        elif not self.options.sets_noise:
            w_per_hz = 10 ** ((_THERMAL_DBM_PER_HZ + _NOISE_FIGURE_DB - 30) / 10)
            radio["noise_w"] = w_per_hz * 1e6 * float(bandwidth_mhz.mean())
            self.notes.append(f"took thermal noise, plus {_NOISE_FIGURE_DB} dB (noise_w)")
        self.notes.append(f"used {', '.join(f'{name} = {value}' for name, value in radio.items())}")
        return radio
