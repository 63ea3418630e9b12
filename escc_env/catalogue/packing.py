"""Copying one network into the catalogue. With a user's function, that is every episode."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from escc_env.catalogue.blocking import may_fill, sure_channels_of
from escc_env.catalogue.instants import on_the_grid
from escc_env.catalogue.optional_parts import use_parts_of
from escc_env.catalogue.packing_links import pack_links
from escc_env.compiling.decorators import bind, helper, inline, kernel
from escc_env.engine.state import NONE, NetworkData
from escc_env.network import Network
from escc_env.support.aliases import Array, Record, Table
from escc_env.support.arrays import frozen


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
    rules.inverse_noise = 1.0 / given.noise_w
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
    rules.slots = peak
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
    if network.link_changes is not None or network.by_channel:
        pack_links(network, known_s, given.order, table[at.entries], at.link_changes, data)
    if network.changes or network.link_changes is not None or network.by_channel:
        rules = table[at.entries]
        load = rules.slots, network.rate_mbps.max(initial=0), network.bandwidth_mhz.min()
        rules.may_strand |= may_fill(sure_channels_of(network), *load)
    use_parts_of(table[at.entries : at.entries + 1])
