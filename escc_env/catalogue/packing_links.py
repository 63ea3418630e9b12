"""Copying a network's gains by channel, and its link changes, into the catalogue's arrays."""

import numpy as np

from escc_env.engine.state import NEW_ENDS, NEW_GAINS, NEW_PLACE, TRACE_LINK, NetworkData
from escc_env.link_changes import Track
from escc_env.network import Network
from escc_env.support.aliases import Array, Record, Table


def room_for_changes(network: Network) -> tuple[int, int, int]:
    """The nodes, the gains and the rows that its link changes take."""
    if (changes := network.link_changes) is None:
        return 0, 0, 0
    ends, relays, gains = (
        0 if track is None else len(track.index)
        for track in (changes.ends, changes.relays, changes.gains)
    )
    return (
        2 * ends + relays,
        changes.gains.values.size if changes.gains else 0,
        ends + relays + gains,
    )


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
        rules.has_gains = rules.by_channel = True
        rules.unconstrained &= bool(gains.all())  # a missing link makes some action illegal
    if (changes := network.link_changes) is None:
        return
    parts, nodes = [], relays + 2 * pairs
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
    rows = np.concatenate(parts)
    rules.first_link, rules.end_link, rules.tracked = first, first + len(rows), True
    data.link_changes[first : rules.end_link] = rows[np.argsort(rows["time_s"], kind="stable")]
