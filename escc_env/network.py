"""One network: its channels, relays and pairs, and when the pairs come and go."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from escc_env.compiling.decorators import kernel
from escc_env.engine import draw
from escc_env.engine.grid import slack_s
from escc_env.engine.state import RELAY
from escc_env.fields.rules import checked_rules
from escc_env.link_changes import LinkChanges, fitted
from escc_env.link_history import (
    checked_samples,
    moment,
    over_time,
    refuse_if_changes_run_out,
    reused,
)
from escc_env.own_fading import faded
from escc_env.physics.radio import noise_per_mhz_w
from escc_env.site import Site
from escc_env.support import arrays, limits
from escc_env.support.aliases import Array, Table
from escc_env.support.errors import InputError, real_number, show, unknown, whole_number
from escc_env.support.network_fields import (
    GAINS,
    LACKS_CROSS_GAINS,
    checked_cross_gain,
    checked_gain,
    checked_gains,
    checked_positions,
    checked_times,
    split_gains,
)

_CLASH = (
    "the network's link changes would clash with new {}; "
    "drop them with replace(link_changes=None), and afterwards add them again "
    "with with_fading or with_link_changes"
)


class AvailabilityChange(NamedTuple):
    """From `time_s` on, exactly `channels` are open to one pair or one relay."""

    time_s: float
    channels: tuple[int, ...]
    pair: int | None = None
    relay: int | None = None


class Network(arrays.Frozen):
    """A validated, immutable network of N pairs, M relays and L channels.

    Links come from positions (`source_m`, `destination_m` and `relay_m`: rows of x, y and perhaps
    z) or from linear power gains (`direct_gain[N]`, `source_relay_gain[N, M]` and
    `relay_destination_gain[N, M]`; 0 is no link). With both, positions only serve the map.
    `pair_channels[N, L]` and `relay_channels[M, L]` are true where a channel is open. Without
    times, every pair stays from 0 to a horizon of 1 s. A pair that never leaves departs at inf.

    For interference, listed gains need `cross_gain[N, N]`, where `[i, p]` is from the source of `p`
    to the destination of `i`. Its diagonal is ignored.

    Any table of gains may have a last axis of L channels; then all have it. `link_changes` moves
    nodes or changes gains with time. `rules` are `Scenario` fields that a replay starts from.
    `noise_dbm_per_hz`, if it is set, takes the place of `noise_w`.
    `is_piece` marks a piece of a longer trace, which is not independent of the other pieces.
    """

    rate_mbps: Array
    bandwidth_mhz: Array
    source_m: Array | None
    destination_m: Array | None
    relay_m: Array | None
    direct_gain: Array | None
    source_relay_gain: Array | None
    relay_destination_gain: Array | None
    cross_gain: Array | None
    pair_channels: Array
    relay_channels: Array
    arrival_s: Array
    departure_s: Array
    horizon_s: float
    changes: tuple[AvailabilityChange, ...]
    noise_w: float
    noise_dbm_per_hz: float | None
    path_loss_exponent: float
    max_power_w: float | None
    site: Site | None
    name: str | None
    pair_names: tuple[str | None, ...]
    relay_names: tuple[str | None, ...]
    channel_names: tuple[str | None, ...]
    link_changes: LinkChanges | None
    rules: dict[str, Any]
    is_piece: bool

    def __init__(
        self,
        *,
        rate_mbps: ArrayLike,
        bandwidth_mhz: ArrayLike,
        source_m: ArrayLike | None = None,
        destination_m: ArrayLike | None = None,
        relay_m: ArrayLike | None = None,
        direct_gain: ArrayLike | None = None,
        source_relay_gain: ArrayLike | None = None,
        relay_destination_gain: ArrayLike | None = None,
        cross_gain: ArrayLike | None = None,
        pair_channels: ArrayLike | None = None,
        relay_channels: ArrayLike | None = None,
        arrival_s: ArrayLike | None = None,
        departure_s: ArrayLike | None = None,
        horizon_s: float | None = None,
        changes: Iterable[AvailabilityChange] = (),
        noise_w: float = 1e-10,
        noise_dbm_per_hz: float | None = None,
        path_loss_exponent: float = 4.0,
        max_power_w: float | None = None,
        site: Site | None = None,
        name: str | None = None,
        pair_names: Sequence[str | None] | None = None,
        relay_names: Sequence[str | None] | None = None,
        channel_names: Sequence[str | None] | None = None,
        link_changes: LinkChanges | None = None,
        rules: Mapping[str, Any] | None = None,
        is_piece: bool = False,
    ) -> None:
        rates = arrays.floats("rate_mbps", rate_mbps, (None,), limits.RATE_MBPS)
        widths = arrays.floats("bandwidth_mhz", bandwidth_mhz, (None,), limits.BANDWIDTH_MHZ)
        pairs = whole_number("pairs: their number", len(rates), 0, limits.MAX_PAIRS)
        channels = whole_number("channels: their number", len(widths), 1, limits.MAX_CHANNELS)
        places = checked_positions(pairs, source_m, destination_m, relay_m)
        relays = None if places["relay_m"] is None else len(places["relay_m"])
        tables = (direct_gain, source_relay_gain, relay_destination_gain)
        by_channel = isinstance(link_changes, LinkChanges) and link_changes.by_channel
        by_channel |= cross_gain is not None and arrays.axes(cross_gain) > 2
        gains = checked_gains(pairs, relays, channels, tables, by_channel)
        gains["cross_gain"] = checked_cross_gain(cross_gain, gains["direct_gain"], channels)
        if gains["source_relay_gain"] is not None:
            relays = gains["source_relay_gain"].shape[1]
        if relays is None:
            raise InputError("a network needs source_m and destination_m, or direct_gain")
        whole_number("relays: their number", relays, 0, limits.MAX_RELAYS)
        if link_changes is not None:
            link_changes = fitted(link_changes, pairs, relays, channels, places | gains)
        if site is not None:
            _check_site(site, channels)
        if name is not None and not isinstance(name, str):
            raise InputError(f"name: must be a string, got {show(name)}")
        if max_power_w is not None:
            max_power_w = real_number("max_power_w", max_power_w, *limits.POWER_W)
        if noise_dbm_per_hz is not None:
            noise_dbm_per_hz = real_number("noise_dbm_per_hz", noise_dbm_per_hz, *limits.DENSITY)
        vars(self).update(
            rate_mbps=rates,
            bandwidth_mhz=widths,
            **places,
            **gains,
            pair_channels=arrays.booleans("pair_channels", pair_channels, (pairs, channels)),
            relay_channels=arrays.booleans("relay_channels", relay_channels, (relays, channels)),
            **checked_times(pairs, arrival_s, departure_s, horizon_s),
            changes=_changes(changes, pairs, relays, channels),
            noise_w=real_number("noise_w", noise_w, *limits.NOISE_W),
            noise_dbm_per_hz=noise_dbm_per_hz,
            path_loss_exponent=real_number(
                "path_loss_exponent", path_loss_exponent, *limits.EXPONENT
            ),
            max_power_w=max_power_w,
            site=site,
            name=name,
            pair_names=arrays.names("pair_names", pair_names, pairs),
            relay_names=arrays.names("relay_names", relay_names, relays),
            channel_names=arrays.names("channel_names", channel_names, channels),
            link_changes=link_changes,
            rules={} if rules is None else checked_rules(rules),
            is_piece=bool(is_piece),
        )

    @property
    def n_pairs(self) -> int:
        return len(self.rate_mbps)

    @property
    def n_relays(self) -> int:
        return len(self.relay_channels)

    @property
    def n_channels(self) -> int:
        return len(self.bandwidth_mhz)

    @property
    def by_channel(self) -> bool:
        """Whether the gains have a last axis for the channels."""
        return self.direct_gain is not None and self.direct_gain.ndim == 2

    @property
    def channel_noise_w(self) -> Array:
        """`[L]`: the noise on each channel."""
        if self.noise_dbm_per_hz is None:
            return np.full(self.n_channels, self.noise_w)
        return noise_per_mhz_w(self.noise_dbm_per_hz) * self.bandwidth_mhz

    @property
    def is_static(self) -> bool:
        """Whether every pair is there from 0 to the horizon, and nothing changes."""
        stay = (self.arrival_s == 0) & (self.departure_s >= self.horizon_s)
        return bool(stay.all()) and not self.changes and self.link_changes is None

    def __repr__(self) -> str:
        return f"Network({self.n_pairs} pairs, {self.n_relays} relays, {self.n_channels} channels)"

    def replace(self, **fields: Any) -> "Network":
        """A copy with some constructor arguments changed. It shares the arrays that stay."""
        own = arrays.fields_of(self)
        for field in fields.keys() - own.keys():
            raise InputError(unknown("field", field, own))
        kept = {k: arrays.Checked(v) if type(v) is np.ndarray else v for k, v in own.items()}
        kept |= {"noise_dbm_per_hz": None} if "noise_w" in fields else {}
        arguments: dict[str, Any] = kept | fields
        new = Network(**arguments)
        retimed = fields.keys() & {"arrival_s", "departure_s", "horizon_s"}
        if (
            retimed
            and new.n_pairs == self.n_pairs
            and not fields.keys() & {"changes", "link_changes"}
        ):
            refuse_if_changes_run_out(new, self, np.arange(new.n_pairs))
        return new

    def with_traffic(
        self,
        arrival_s: ArrayLike,
        departure_s: ArrayLike | None = None,
        *,
        rate_mbps: ArrayLike | None = None,
        horizon_s: float | None = None,
    ) -> "Network":
        """A copy with a pair for each arrival. They reuse this network's pairs in turn.

        Changes keep their times, so a new pair meets those of its original that fall in its stay.
        """
        arrival_s = arrays.floats("arrival_s", arrival_s, (None,), limits.TIME_S)
        if len(arrival_s) and not self.n_pairs:
            raise InputError("arrival_s: the network has no pair whose links could be reused")
        originals = np.arange(len(arrival_s)) % max(self.n_pairs, 1)
        fields = self._of_pairs(originals) | {"link_changes": None}
        fields["changes"] = [
            change._replace(pair=copy)
            for change in self.changes
            for copy in (
                [None] if change.pair is None else range(change.pair, len(arrival_s), self.n_pairs)
            )
        ]
        if rate_mbps is not None:
            fields["rate_mbps"] = rate_mbps
        if horizon_s is not None:
            fields["horizon_s"] = horizon_s
        elif self.is_static and arrival_s.max(initial=0) >= self.horizon_s:
            raise InputError("horizon_s: is required, as pairs arrive after a static network's end")
        new = self.replace(**fields, arrival_s=arrival_s, departure_s=departure_s)
        refuse_if_changes_run_out(new, self, originals)
        if self.link_changes is None:
            return new
        changes = reused(self, originals, new.arrival_s, new.departure_s)
        return new.replace(link_changes=changes)

    def with_places(
        self,
        source_m: ArrayLike | None = None,
        destination_m: ArrayLike | None = None,
        relay_m: ArrayLike | None = None,
    ) -> "Network":
        """A copy with some nodes moved. Its links come from the distances, so gains are dropped."""
        places = {"source_m": source_m, "destination_m": destination_m, "relay_m": relay_m}
        moved = {name: value for name, value in places.items() if value is not None}
        if (changes := self.link_changes) is not None:
            ends_move = changes.ends and (source_m is not None or destination_m is not None)
            if (
                changes.gains
                or changes.cross
                or ends_move
                or (changes.relays and relay_m is not None)
            ):
                raise InputError(_CLASH.format("places"))
        return self.replace(**moved, **dict.fromkeys(GAINS), cross_gain=None)

    def with_gains(self, gains: ArrayLike, cross_gain: ArrayLike | None = None) -> "Network":
        """A copy with these gains, laid out as `link_gains` and `cross_gains` give them.

        Without `cross_gain`, a network whose rules have interference keeps its own.
        """
        if self.link_changes and (self.link_changes.gains or self.direct_gain is None):
            raise InputError(_CLASH.format("gains"))
        shape = (self.n_pairs, 1 + 2 * self.n_relays)
        fields = split_gains(checked_gain("gains", gains, shape, self.n_channels))
        cross = self._kept_cross_gains() if cross_gain is None else {"cross_gain": cross_gain}
        return self.replace(**fields, **cross)

    def _kept_cross_gains(self) -> dict[str, Array]:
        """Once gains are listed, positions no longer give them."""
        needed = self.direct_gain is None and self.rules.get("interference")
        return {"cross_gain": self.cross_gains()} if needed else {}

    def with_link_changes(
        self,
        times_s: ArrayLike,
        *,
        source_m: ArrayLike | None = None,
        destination_m: ArrayLike | None = None,
        relay_m: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        cross_gain: ArrayLike | None = None,
    ) -> "Network":
        """A copy whose nodes are at these places, or have these gains, from each time on.

        Each array has a first axis for `times_s`, and takes the place of earlier changes of its
        kind. Only what changes during a pair's stay is kept, so call `with_traffic` first.

        It warns if the times end well before the episode. A pair's links are recorded only for its
        stay, so later stays or a horizon that go beyond it are refused. For those, start from pairs
        that stay throughout, as `generate("fading", arrival_rate=0, mean_stay_s=None)` gives them.
        """
        times = checked_samples(self, times_s)
        places = source_m, destination_m, relay_m
        fields = over_time(self, times, *places, gains, cross_gain)
        is_listed_and_still = gains is not None and not fields["link_changes"].ends
        return self.replace(**(self._kept_cross_gains() if is_listed_and_still else {}) | fields)

    def with_fading(
        self,
        rng: np.random.Generator,
        rician_k: float = 0.0,
        fading_time_s: float | None = None,
        link_interval_s: float | None = None,
    ) -> "Network":
        """A copy whose links fade on each channel, as those scenario fields would have them.

        The network needs a cap or levels in watts. Call this last, once its places, movement,
        traffic, horizon and rules are set.
        """
        return faded(self, rng, rician_k, fading_time_s, link_interval_s)  # type: ignore[no-any-return]

    def _of_pairs(self, chosen: Array) -> dict[str, Any]:
        """The fields that have a row for each pair, times apart, for the chosen pairs."""
        tables = ("rate_mbps", "source_m", "destination_m", "pair_channels", *GAINS)
        fields: dict[str, Any] = {
            name: arrays.Checked(arrays.frozen(table.take(chosen, axis=0)))
            for name in tables
            if (table := vars(self)[name]) is not None
        }
        if self.cross_gain is not None:  # two copies of a pair hear each other as it hears itself
            limits.check_interfering("cross_gain", len(chosen))
            fields["cross_gain"] = self.cross_gains()[np.ix_(chosen, chosen)]
        return fields | {"pair_names": self.pair_names and [self.pair_names[i] for i in chosen]}

    def link_gains(self, pairs: slice = slice(None)) -> Array:
        """`[N, 1 + 2 M]`: the direct gain, then each relay's from the source and to the end.

        By channel it is `[N, 1 + 2 M, L]`. These are the gains before any link change; see `at`.
        """
        count, width = len(self.rate_mbps[pairs]), 1 + 2 * self.n_relays
        shape = (count, width, self.n_channels) if self.by_channel else (count, width)
        limits.check_memory(f"{count} pairs x {width} links", 8 * math.prod(shape))
        gains = np.empty(shape)
        if self.direct_gain is not None:
            gains[:, 0], gains[:, 1::2], gains[:, 2::2] = (vars(self)[f][pairs] for f in GAINS)
        else:
            relays = np.zeros(self.n_relays, RELAY)
            relays["x"], relays["y"], relays["z"] = np.asarray(self.relay_m).T
            starts, ends = (
                np.asarray(p)[pairs].copy() for p in (self.source_m, self.destination_m)
            )
            _list_path_gains(starts, ends, relays, self.path_loss_exponent, gains)
        return gains

    def cross_gains(self) -> Array:
        """`[N, N]`, or `[N, N, L]`: `[i, p]` is from the source of `p` to the destination of `i`.

        The diagonal has the direct gains. Like `link_gains`, they are those before any link change.
        """
        limits.check_interfering("cross_gain", self.n_pairs)
        if self.direct_gain is None:
            apart_m = np.asarray(self.destination_m)[:, None] - np.asarray(self.source_m)
            squares: Array = np.maximum((apart_m**2).sum(2), 1.0)
            return np.asarray(squares ** (-0.5 * self.path_loss_exponent))
        if self.cross_gain is None and self.n_pairs:
            raise InputError(LACKS_CROSS_GAINS)
        gains = (
            self.direct_gain[:0, None][:, :0].copy()
            if self.cross_gain is None
            else self.cross_gain.copy()
        )
        gains[np.diag_indices(self.n_pairs)] = self.direct_gain
        return gains

    def at(self, time_s: float) -> "Network":
        """The static network of the pairs present at this time, in file order."""
        time_s = real_number("time_s", time_s, *limits.TIME_S)
        until_s = time_s + slack_s(time_s, self.horizon_s)
        if self.link_changes is not None:
            return self.replace(**moment(self, self.link_changes, until_s)).at(time_s)
        is_open = {"pair": self.pair_channels.copy(), "relay": self.relay_channels.copy()}
        for change in self.changes:
            if change.time_s <= until_s:
                kind = "pair" if change.relay is None else "relay"
                row = is_open[kind][getattr(change, kind)]
                row[:] = False
                row[list(change.channels)] = True
        keep = np.flatnonzero((self.arrival_s <= until_s) & (until_s < self.departure_s))
        return self.replace(
            **self._of_pairs(keep) | {"pair_channels": is_open["pair"][keep]},
            relay_channels=is_open["relay"],
            arrival_s=None,
            departure_s=None,
            horizon_s=None,
            changes=(),
        )


def _check_site(site: object, channels: int) -> None:
    if not isinstance(site, Site):
        raise InputError(f"site: must be a Site, got {show(site)}")
    if site.by_channel and (found := np.asarray(site.gains).shape[2]) != channels:
        raise InputError(f"site.gains: are for {found} channels, but the network has {channels}")


def _changes(
    changes: Iterable[AvailabilityChange], pairs: int, relays: int, channels: int
) -> tuple[AvailabilityChange, ...]:
    checked = []
    for n, change in enumerate(changes):
        at = f"changes[{n}]"
        whole_number("changes: their number", n + 1, 0, limits.MAX_CHANGES)
        if not isinstance(change, AvailabilityChange):
            raise InputError(f"{at}: must be an AvailabilityChange, got {show(change)}")
        time_s, now_open, pair, relay = change
        if (pair is None) == (relay is None):
            raise InputError(f"{at}: must name either a pair or a relay")
        indices = {whole_number(f"{at}.channels", k, 0, channels - 1) for k in now_open}
        checked.append(
            AvailabilityChange(
                real_number(f"{at}.time_s", time_s, *limits.TIME_S),
                tuple(sorted(indices)),
                None if pair is None else whole_number(f"{at}.pair", pair, 0, pairs - 1),
                None if relay is None else whole_number(f"{at}.relay", relay, 0, relays - 1),
            )
        )
    return tuple(sorted(checked, key=lambda change: change.time_s))


@kernel
def _list_path_gains(
    sources: Array, destinations: Array, relays: Table, exponent: float, out: Array
) -> None:
    """Each pair's row of link gains, from positions."""
    for i in range(len(out)):
        start = sources[i, 0], sources[i, 1], sources[i, 2]
        end = destinations[i, 0], destinations[i, 1], destinations[i, 2]
        draw.path_gains(start, end, relays, exponent, out[i])
