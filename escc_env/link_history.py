"""A network's links over time: read at a moment, built from samples, and reused by new pairs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from escc_env.link_changes import LinkChanges, Track, unchanged
from escc_env.support import arrays, limits, notices
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError
from escc_env.support.network_fields import checked_gain, for_each_channel, split_gains

_Network = Any
"""A `Network`, whose module imports this one."""


def _values_at(track: Track, time_s: float, first: Array) -> Array:
    """Everyone's values at a time, where `first` are those before any change."""
    past = int(np.searchsorted(track.time_s, time_s, "right"))
    changed, from_end = np.unique(track.index[:past][::-1], return_index=True)
    values = first.copy()
    values[changed] = track.values[past - 1 - from_end]
    return values


def sampled(times_s: Array, values: Array, first: Array, stays: tuple[Array, Array] | None) -> Any:
    """The rows of `values[time, owner]` that change something while their owner is there."""
    within = tuple(range(2, values.ndim))
    matters = np.ones(values.shape[:2], np.bool_)
    matters[1:] = (values[1:] != values[:-1]).any(axis=within)
    owners, start = np.arange(len(first)), np.zeros(len(first), np.int64)
    if stays is not None:
        start = np.maximum(np.searchsorted(times_s, stays[0], "right") - 1, 0)
    matters[start, owners] = (values[start, owners][None] != first).any(axis=within)[0]
    if stays is not None:
        matters &= (np.arange(len(times_s))[:, None] >= start) & (times_s[:, None] < stays[1])
    instant, owner = np.nonzero(matters)
    return times_s[instant], owner, arrays.Checked(arrays.frozen(values[instant, owner]))


def _reused(track: Track | None, originals: Array, arrival_s: Array, departure_s: Array) -> Any:
    """The rows that new pairs meet during their stays, each following one of the `originals`."""
    if track is None:
        return None
    instants, rank = np.unique(track.time_s, return_inverse=True)
    order = np.argsort(track.index, kind="stable")
    # One sorted key for owner and time lets one search serve every pair.
    keys, base = (track.index * len(instants) + rank)[order], originals * len(instants)
    start = np.searchsorted(keys, base + np.searchsorted(instants, arrival_s, "right")) - 1
    start = np.maximum(start, np.searchsorted(keys, base))
    counts = np.searchsorted(keys, base + np.searchsorted(instants, departure_s)) - start
    limits.check_memory("the new pairs' link changes", counts.sum() * track.values[0].nbytes)
    rows = order[np.arange(counts.sum()) + np.repeat(start - counts.cumsum() + counts, counts)]
    return track.time_s[rows], np.repeat(np.arange(len(originals)), counts), track.values[rows]


def reused(
    network: _Network, originals: Array, arrival_s: Array, departure_s: Array
) -> LinkChanges:
    """The link changes of new pairs, given their originals, arrivals and departures."""
    changes, stays, cross = network.link_changes, (arrival_s, departure_s), None
    gains, ends = (_reused(track, originals, *stays) for track in (changes.gains, changes.ends))
    if network.cross_gain is not None:
        times_s, chosen = times_of_changes(network), np.ix_(originals, originals)
        first = network.cross_gains()[chosen]
        limits.check_memory("the new pairs' cross gains over time", len(times_s) * first.nbytes)
        values = np.array([now.cross_gains()[chosen] for now in moments(network, times_s)])
        cross = sampled(times_s, values, first, stays)
    return LinkChanges(gains, ends, unchanged(changes.relays), cross)


def _outlasts(new: _Network, old: _Network, originals: Array, time_s: Array, pair: Array) -> bool:
    """Whether a new pair stays beyond its original's record, by more than the usual step.

    `time_s` are the times of all changes, and `pair` says whose they are, or -1 for a relay's.
    """
    since_s, until_s = old.arrival_s.copy(), np.minimum(old.departure_s, old.horizon_s)
    if (own := pair >= 0).any():
        np.minimum.at(since_s, pair[own], time_s[own])
        np.maximum.at(until_s, pair[own], time_s[own])
    else:  # relays are recorded whoever is there
        since_s[:], until_s[:] = 0.0, max(old.horizon_s, time_s.max())
    start_s, end_s = new.arrival_s, np.minimum(new.departure_s, new.horizon_s)
    before_s = np.minimum(end_s, since_s[originals]) - start_s
    after_s = end_s - np.maximum(start_s, until_s[originals])
    beyond_s = np.maximum(before_s, after_s).max(initial=0.0)
    return bool(
        beyond_s and time_s.any() and beyond_s > np.median(np.diff(np.union1d(time_s, [0.0])))
    )


def refuse_if_changes_run_out(new: _Network, old: _Network, originals: Array) -> None:
    """Changes are recorded for each pair's stay only, and `new` has given the pairs other stays."""
    records: dict[str, Any] = {}
    if old.link_changes is not None:
        tracks = [(kind, track) for kind, track in vars(old.link_changes).items() if track]
        owners = [np.full_like(t.index, -1) if kind == "relays" else t.index for kind, t in tracks]
        records["links"] = np.concatenate([t.time_s for _, t in tracks]), np.concatenate(owners)
    if old.changes:
        owned = [(c.time_s, -1 if c.pair is None else c.pair) for c in old.changes]
        records["open channels"] = map(np.array, zip(*owned))
    for what, record in records.items():
        if _outlasts(new, old, originals, *record):
            field = "link_changes" if what == "links" else "changes"
            raise InputError(
                f"some pairs' {what} would stop changing, as the new stays or horizon_s go beyond "
                "what the network has recorded; start from one whose pairs stay throughout, as "
                "generate gives with arrival_rate=0, mean_stay_s=None and your horizon_s. If that "
                f"is meant, give the new times to replace, together with {field}=network.{field}"
            )


def _ends(network: _Network) -> Array:
    return np.stack([network.source_m, network.destination_m], axis=1)


def moment(network: _Network, changes: LinkChanges, time_s: float) -> dict[str, Any]:
    """The fields that fix a network's links as they are at a time."""
    fields: dict[str, Any] = {"link_changes": None}
    if changes.gains:
        fields |= split_gains(_values_at(changes.gains, time_s, network.link_gains()))
    if changes.cross:
        fields["cross_gain"] = _values_at(changes.cross, time_s, network.cross_gain)
    if changes.ends:
        ends = _values_at(changes.ends, time_s, _ends(network))
        fields |= {"source_m": ends[:, 0], "destination_m": ends[:, 1]}
    if changes.relays:
        fields["relay_m"] = _values_at(changes.relays, time_s, network.relay_m)
    return fields


def times_of_changes(network: _Network) -> Array:
    """The start, and each time before the horizon at which links change."""
    tracks = vars(network.link_changes).values() if network.link_changes else ()
    times_s = (track.time_s[track.time_s < network.horizon_s] for track in tracks if track)
    return np.unique(np.concatenate([[0.0], *times_s]))


def moments(network: _Network, times_s: Array) -> Iterator[_Network]:
    """The network with its links fixed as they are at each of these rising times."""
    tracks = {k: t for k, t in vars(network.link_changes or LinkChanges()).items() if t}
    now = network.replace(link_changes=None)
    done = dict.fromkeys(tracks, 0)
    for time_s in times_s.tolist():
        due = {}
        for kind, track in tracks.items():
            start, done[kind] = done[kind], int(np.searchsorted(track.time_s, time_s, "right"))
            if start < done[kind]:
                due[kind] = Track(*(column[start : done[kind]] for column in track))
        if due:
            now = now.replace(**moment(now, LinkChanges(**due), time_s))
        yield now


def checked_samples(network: _Network, times_s: object) -> Array:
    """The times of a user's arrays over time."""
    times = arrays.floats("times_s", times_s, (None,), limits.TIME_S)
    if not len(times):
        raise InputError("times_s: is empty")
    arrays.require("times_s", times, np.diff(times, prepend=0.0) >= 0, "must not go back")
    if network.horizon_s == 1.0 and times[-1] > 1.0 and network.is_static:
        raise InputError(
            "times_s: run past a static network's end at 1 s; give the network a horizon_s first"
        )
    end_s = min(network.horizon_s, network.departure_s.max(initial=0.0))
    if len(times) > 2 and end_s - times[-1] > 2 * np.diff(times).max():
        notices.warn(
            "times_s: end well before the episode does, so its links stop changing; "
            "if that is meant, repeat the last values at horizon_s"
        )
    return times


def _sampled_ends(network: _Network, times_s: Array, source: object, end: object) -> Any:
    if (source is None or end is None) and network.link_changes and network.link_changes.ends:
        raise InputError("source_m and destination_m: both are required, as pairs already move")
    first = _ends(network)
    limits.check_memory("the pairs' ends over time", len(times_s) * first.nbytes)
    ends = np.repeat(first[None], len(times_s), axis=0)
    for side, (name, given) in enumerate({"source_m": source, "destination_m": end}.items()):
        if given is not None:
            ends[:, :, side] = arrays.points(name, given, len(times_s), network.n_pairs)
    return sampled(times_s, ends, first, (network.arrival_s, network.departure_s))


def _sampled_gains(
    network: _Network, times_s: Array, name: str, gains: object, first: Array
) -> tuple[Array, Any]:
    """The gains before any change, which were `first`, and the changes."""
    old = network.link_changes
    moves = [track.time_s[0] for track in (old.ends, old.relays) if track] if old else []
    if network.direct_gain is None and min(moves, default=np.inf) < times_s[0]:
        raise InputError(f"times_s: must start by {min(moves):g} s, when the nodes first move")
    values = checked_gain(name, gains, (len(times_s), *first.shape[:2]), network.n_channels)
    if values.ndim == 4 and first.ndim == 2:
        first = for_each_channel(name, first, network.n_channels)
    elif values.ndim == 3 and first.ndim == 3:
        values = for_each_channel(name, values, network.n_channels)
    return first, sampled(times_s, values, first, (network.arrival_s, network.departure_s))


def over_time(
    network: _Network,
    times: Array,
    source: object,
    end: object,
    relay: object,
    gains: object,
    cross: object,
) -> dict[str, Any]:
    """The fields that `Network.with_link_changes` replaces."""
    moves = source is not None or end is not None or relay is not None
    if not moves and gains is None and cross is None:
        raise InputError("link changes need source_m, destination_m, relay_m, gains or cross_gain")
    if moves and network.source_m is None:
        raise InputError("the network has no positions to change; give gains alone")
    if moves and gains is None and network.direct_gain is not None:
        raise InputError(
            "the network's links come from its gains, so moving nodes would not change them; "
            "give gains too, or drop its gains first with with_places()"
        )
    old = vars(network.link_changes) if network.link_changes else {}
    tracks, fields = {kind: unchanged(track) for kind, track in old.items()}, {}
    if source is not None or end is not None:
        tracks["ends"] = _sampled_ends(network, times, source, end)
    if relay is not None:
        places = arrays.points("relay_m", relay, len(times), network.n_relays)
        tracks["relays"] = sampled(times, places, network.relay_m, None)
    if gains is not None:
        first, tracks["gains"] = _sampled_gains(
            network, times, "gains", gains, network.link_gains()
        )
        fields = split_gains(first)
    if cross is not None:
        first = network.cross_gains()
        fields["cross_gain"], tracks["cross"] = _sampled_gains(
            network, times, "cross_gain", cross, first
        )
    return fields | {"link_changes": LinkChanges(**tracks)}
