"""Copying one network into the catalogue. With a user's function, that is every episode."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from escc_env.catalogue.blocking import may_fill, sure_channels_of
from escc_env.catalogue.rules_row import use_parts_of
from escc_env.compiling.decorators import bind, helper, inline, kernel, of_fixed_types
from escc_env.engine.grid import merge
from escc_env.engine.state import (
    NEW_CROSS,
    NEW_ENDS,
    NEW_GAINS,
    NEW_PLACE,
    NONE,
    TRACE_LINK,
    NetworkData,
)
from escc_env.link_changes import LinkChanges, Track, unchanged
from escc_env.network import Network
from escc_env.physics.radio import noise_per_mhz_w
from escc_env.support.aliases import Array, Record, Table
from escc_env.support.arrays import frozen


@kernel
def _merge(rules: Table, horizon_s: float, times_s: Array, order: Array, given: int) -> None:
    """The rules are those that a scenario's networks share, so each writes its horizon there."""
    rules[0].horizon_s = horizon_s
    merge(rules[0], times_s, order, given)


_merged = of_fixed_types(_merge)
_START = np.zeros(1)


def on_the_grid(network: Network, rules: Table) -> tuple[Network, dict[str, Array]]:
    """The network as it is played, and for each kind of link change when its rows become known."""
    links = network.link_changes
    tracks = {kind: track for kind, track in vars(links).items() if track} if links else {}
    changes_s = np.array([change.time_s for change in network.changes])
    parts = [network.arrival_s, network.departure_s, changes_s, _START]
    parts += [track.time_s for track in tracks.values()]
    given = sum(map(len, parts))
    parts += [track.time_s + rules["csi_delay_s"] for track in tracks.values()]
    before_s = np.concatenate(parts)
    times_s = before_s.copy()
    _merged(rules, network.horizon_s, times_s, before_s.argsort(), given)
    moved = np.count_nonzero(times_s[:given] != before_s[:given])
    if not (moved or tracks):
        return network, {}
    arrival_s, departure_s, new_changes_s, _, *rest = np.split(
        times_s, np.cumsum([*map(len, parts[:-1])])
    )
    if moved:
        retimed: dict[str, Any] = {
            kind: (time_s, *unchanged(track)[1:])
            for (kind, track), time_s in zip(tracks.items(), rest)
        }
        network = network.replace(
            arrival_s=arrival_s,
            departure_s=np.maximum(departure_s, np.nextafter(arrival_s, np.inf)),
            changes=[c._replace(time_s=t) for c, t in zip(network.changes, new_changes_s.tolist())],
            link_changes=LinkChanges(**retimed),
        )
    return network, dict(zip(tracks, rest[len(tracks) :]))


def room_for_changes(network: Network) -> tuple[int, int, int]:
    """The nodes, the gains and the rows that its link changes take."""
    if (changes := network.link_changes) is None:
        return 0, 0, 0
    ends, relays, gains, cross = (
        0 if track is None else len(track.index)
        for track in (changes.ends, changes.relays, changes.gains, changes.cross)
    )
    return (
        2 * ends + relays,
        changes.gains.values.size if changes.gains else 0,
        ends + relays + gains + cross,
    )


def room_for_cross_gains(network: Network) -> int:
    """They come after its other gains, and only under interference."""
    track = network.link_changes and network.link_changes.cross
    first = 0 if network.cross_gain is None else network.cross_gain.size
    return first + (track.values.size if track else 0)


def _rows(kind: int, time_s: Array, known_s: Array, who: Array, at: Array) -> Table:
    rows = np.empty(len(who), TRACE_LINK)
    rows["time_s"], rows["kind"], rows["who"], rows["at"] = time_s, kind, who, at
    rows["known_s"] = known_s
    return rows


def _pack_track(
    kind: int, track: Track, known_s: Array, network: Network, rank: Array, table: Array
) -> Table:
    """`table` has a row for each rank, then room for the track. A row's `at` is its place there.

    Changes up to a pair's arrival replace its own row, and those after its stay are left out.
    """
    time_s, pair, values = track
    table[len(rank) : len(rank) + len(pair)] = values
    early = np.flatnonzero(time_s <= network.arrival_s[pair])[::-1]
    last = early[np.unique(pair[early], return_index=True)[1]]
    table[rank[pair[last]]] = values[last]
    due = np.flatnonzero((time_s > network.arrival_s[pair]) & (time_s < network.departure_s[pair]))
    return _rows(kind, time_s[due], known_s[due], rank[pair[due]], len(rank) + due)


def _view(flat: Array, start: int, rows: int, shape: tuple[int, ...]) -> Array:
    return flat[start : start + rows * int(np.prod(shape))].reshape(rows, *shape)


def _pack_cross_gains(
    network: Network, known_s: dict[str, Array], order: Array, rules: Record, data: NetworkData
) -> list[Table]:
    """Their rows and their columns go by rank. Returns the rows of any changes."""
    if network.cross_gain is None:
        return []
    track, shape = network.link_changes and network.link_changes.cross, network.cross_gain.shape[1:]
    own = network.n_pairs * (1 + 2 * network.n_relays) * math.prod(shape[1:])
    rules.first_cross = rules.first_gain + own + room_for_changes(network)[1]
    rows = network.n_pairs + (len(track.index) if track else 0)
    table = _view(data.gains, rules.first_cross, rows, shape)
    table[: network.n_pairs] = network.cross_gain[np.ix_(order, order)]
    if not track:
        return []
    track = track._replace(values=track.values[:, order])
    changes = _pack_track(NEW_CROSS, track, known_s["cross"], network, np.argsort(order), table)
    changes["at"] *= math.prod(shape)
    return [changes]


def pack_links(
    network: Network,
    known_s: dict[str, Array],
    order: Array,
    rules: Record,
    first: int,
    data: NetworkData,
) -> None:
    """Complete what `packing.py` has written. Link changes go to the rows from `first` on."""
    pairs, relays, rank = network.n_pairs, network.n_relays, np.argsort(order)
    if network.by_channel:
        gains = network.link_gains()
        _view(data.gains, rules.first_gain, pairs, gains.shape[1:])[:] = gains[order]
        rules.has_gains = rules.gains_by_channel = rules.by_channel = True
        rules.unconstrained &= bool(gains.all())  # a missing link makes some action illegal
    parts, nodes = [], relays + 2 * pairs
    if rules.interference:
        rules.tracked, rules.unconstrained = True, False
        parts += _pack_cross_gains(network, known_s, order, rules, data)
    if (changes := network.link_changes) is None:
        return
    if track := changes.gains:
        shape = track.values.shape[1:]
        table = _view(data.gains, rules.first_gain, pairs + len(track.index), shape)
        parts.append(_pack_track(NEW_GAINS, track, known_s["gains"], network, rank, table))
        parts[-1]["at"] *= table[0].size
        rules.unconstrained &= bool(track.values.all())
    if track := changes.ends:
        start, count = 3 * (rules.first_node + relays), len(track.index)
        table = _view(data.positions.ravel(), start, pairs + count, (2, 3))
        parts.append(_pack_track(NEW_ENDS, track, known_s["ends"], network, rank, table))
        parts[-1]["at"], nodes = relays + 2 * parts[-1]["at"], nodes + 2 * count
    if track := changes.relays:
        at = nodes + np.arange(len(track.index))
        data.positions[rules.first_node + at] = track.values
        parts.append(_rows(NEW_PLACE, track.time_s, known_s["relays"], track.index, at))
    rows = np.concatenate([np.empty(0, TRACE_LINK), *parts])
    rules.first_link, rules.end_link, rules.tracked = first, first + len(rows), True
    data.link_changes[first : rules.end_link] = rows[np.argsort(rows["time_s"], kind="stable")]


class Extent(NamedTuple):
    """Numbers of rows in `NetworkData`, or places in it."""

    entries: int = 0
    pairs: int = 0
    changes: int = 0
    nodes: int = 0
    gains: int = 0
    link_changes: int = 0

    def plus(self, other: "Extent") -> "Extent":
        return Extent._make(map(operator.add, self, other))


class _Given(NamedTuple):
    """A network's fields. The positions or the gains may be empty."""

    horizon_s: float
    cap_w: float
    noise_w: float
    noise_dbm_per_hz: float  # infinite if there is none
    exponent: float
    has_positions: bool
    has_gains: bool
    order: Array  # the pairs by arrival
    sorted_departure_s: Array
    arrival_s: Array
    departure_s: Array
    rate_mbps: Array
    bandwidth_mhz: Array
    direct_gain: Array
    source_relay_gain: Array
    relay_destination_gain: Array
    source_m: Array
    destination_m: Array
    relay_m: Array
    pair_channels: Array
    relay_channels: Array


_NO_PLACES = (np.zeros((0, 3)),) * 3
_NO_GAINS = (np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))


@helper
def _copy_point(points: Array, row: int, positions: Array, node: int) -> None:
    for axis in range(3):
        positions[node, axis] = points[row, axis]


@inline
def _pack_layout(given: _Given, rules: Record, data: NetworkData) -> bool:
    """Copy the channels and relays. Returns whether a channel is closed to some relay."""
    closed = False
    for k in range(len(given.bandwidth_mhz)):
        data.bandwidth[rules.row, k] = given.bandwidth_mhz[k]
        for j in range(len(given.relay_channels)):
            data.relay_open[rules.row, j, k] = given.relay_channels[j, k]
            closed |= not given.relay_channels[j, k]
    for j in range(len(given.relay_m)):
        _copy_point(given.relay_m, j, data.positions, rules.first_node + j)
    return closed


@inline
def _pack_pair(given: _Given, rules: Record, data: NetworkData, rank: int) -> tuple[int, bool]:
    """Returns on how many channels the pair can go direct, and whether it could lack an option."""
    i, row, relays = given.order[rank], rules.first_pair + rank, len(given.relay_channels)
    pair = data.pairs[row]
    pair.arrival_s, pair.departure_s = given.arrival_s[i], given.departure_s[i]
    pair.rate_mbps, pair.index = given.rate_mbps[i], i
    usable, limited = 0, False
    for k in range(len(given.bandwidth_mhz)):
        is_open = data.pair_open[row, k] = given.pair_channels[i, k]
        usable, limited = usable + int(is_open), limited or not is_open
    if rules.has_positions:
        node = rules.first_node + relays + 2 * rank
        _copy_point(given.source_m, i, data.positions, node)
        _copy_point(given.destination_m, i, data.positions, node + 1)
    if rules.has_gains:
        at = rules.first_gain + rank * (1 + 2 * relays)
        data.gains[at] = given.direct_gain[i]
        usable = usable if given.direct_gain[i] > 0.0 else 0
        for j in range(relays):
            to_relay = data.gains[at + 2 * j + 1] = given.source_relay_gain[i, j]
            from_relay = data.gains[at + 2 * j + 2] = given.relay_destination_gain[i, j]
            limited |= to_relay == 0.0 or from_relay == 0.0
    return usable, limited


@kernel
def _pack(given: _Given, shared: Table, table: Table, at: Extent, data: NetworkData) -> None:
    table[at.entries] = shared[0]
    rules = table[at.entries]
    rules.row, rules.first_node, rules.first_gain = at.entries, at.nodes, at.gains
    rules.first_pair, rules.end_pair = at.pairs, at.pairs + len(given.order)
    rules.has_positions, rules.has_gains = given.has_positions, given.has_gains
    rules.horizon_s, rules.max_power_w, rules.path_loss_exponent = (
        given.horizon_s,
        given.cap_w,
        given.exponent,
    )
    rules.noise_dbm_per_hz, rules.inverse_noise = given.noise_dbm_per_hz, 1.0 / given.noise_w
    if given.noise_dbm_per_hz < math.inf:
        rules.inverse_noise, rules.by_channel = 1.0 / noise_per_mhz_w(given.noise_dbm_per_hz), True
    rules.cap_w = math.inf if rules.has_levels else given.cap_w
    usable, limited = len(given.bandwidth_mhz), _pack_layout(given, rules, data)
    gone, peak, fastest, narrowest = 0, 1, 0.0, math.inf
    for rank in range(len(given.order)):
        hazards = _pack_pair(given, rules, data, rank)
        usable, limited = min(usable, hazards[0]), limited or hazards[1]
        pair = data.pairs[rules.first_pair + rank]
        while given.sorted_departure_s[gone] <= pair.arrival_s:
            gone += 1
        peak, fastest = max(peak, rank + 1 - gone), max(fastest, pair.rate_mbps)
    for width in given.bandwidth_mhz:
        narrowest = min(narrowest, width)
    rules.slots, rules.pairs = peak, len(given.order)
    rules.may_strand = rules.cap_w < math.inf or may_fill(usable, peak, fastest, narrowest)
    rules.unconstrained = not (rules.may_strand or limited or may_fill(1, peak, fastest, narrowest))


def _given(network: Network) -> _Given:
    gains: Any = network.direct_gain, network.source_relay_gain, network.relay_destination_gain
    places: Any = network.source_m, network.destination_m, network.relay_m
    plain = gains[0] is not None and gains[0].ndim == 1  # others are left to `pack_links`
    departures = network.departure_s.copy()
    departures.sort()
    fields = (
        network.horizon_s,
        network.max_power_w or math.inf,
        network.noise_w,
        math.inf if network.noise_dbm_per_hz is None else network.noise_dbm_per_hz,
        network.path_loss_exponent,
        places[0] is not None,
        plain,
        network.arrival_s.argsort(kind="stable"),
        departures,
        network.arrival_s,
        network.departure_s,
        network.rate_mbps,
        network.bandwidth_mhz,
        *(gains if plain else _NO_GAINS),
        *(_NO_PLACES if places[0] is None else places),
        network.pair_channels,
        network.relay_channels,
    )
    return _Given._make(fields)


_machine_code: list[Any] = []


def _for_any_layout(given: _Given, *rest: object) -> Any:
    """The kernel for strided, read-only arrays, which serves every network alike."""
    if not _machine_code:
        examples: Any = [
            frozen(np.zeros((4,) * v.ndim, v.dtype)[::2]) if isinstance(v, np.ndarray) else v
            for v in given
        ]
        _machine_code.append(bind(_pack, _Given(*examples), *rest))
    return _machine_code[0]


def _pack_changes(network: Network, order: Array, rules: Record, data: NetworkData) -> None:
    rank = np.argsort(order)
    for row, (time_s, channels, pair, relay) in enumerate(network.changes, rules.first_change):
        who = (NONE, relay) if pair is None else (rank[pair], NONE)
        data.changes[row], data.change_open[row] = (time_s, *who), False
        data.change_open[row, list(channels)] = True
        if pair is not None and time_s <= network.arrival_s[pair]:
            data.pair_open[rules.first_pair + rank[pair]] = data.change_open[row]
    rules.unconstrained = False


def pack(network: Network, shared: Table, table: Table, at: Extent, data: NetworkData) -> None:
    """Write a network at this place, with a row of `table` that completes the `shared` rules."""
    network, known_s = on_the_grid(network, shared)
    given = _given(network)
    _for_any_layout(given, shared, table, at, data)(given, shared, table, at, data)
    if network.changes:
        rules = table[at.entries]
        rules.first_change, rules.end_change = at.changes, at.changes + len(network.changes)
        _pack_changes(network, given.order, rules, data)
    if network.link_changes is not None or network.by_channel or table[at.entries].interference:
        pack_links(network, known_s, given.order, table[at.entries], at.link_changes, data)
    if network.changes or network.link_changes is not None or network.by_channel:
        rules = table[at.entries]
        load = rules.slots, network.rate_mbps.max(initial=0), network.bandwidth_mhz.min()
        rules.may_strand |= may_fill(sure_channels_of(network), *load)
    use_parts_of(table[at.entries : at.entries + 1])
