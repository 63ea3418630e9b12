"""From paths to a network: its pairs, stays, positions, link changes and availability changes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from escc_env.importing.drawing import TooFewError
from escc_env.importing.movement.paths import Path, Stay
from escc_env.link_changes import LinkChanges
from escc_env.network import AvailabilityChange
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, whole_number

_FEWEST_DRAWS = 3000
"""Enough to pair the last few nodes of a small file, so that none is used twice."""


class _Present:
    """Which of some nodes are there, as time goes forward."""

    def __init__(self, paths: Sequence[Path], nodes: Array) -> None:
        stays = ((*stay, node) for node in nodes.tolist() for stay in paths[node].stays)
        self.coming = sorted(stays, reverse=True)
        self.came: list[tuple[float, float, int]] = []

    def draw(self, time_s: float, other_than: int, rng: np.random.Generator) -> int:
        """One of them at random, or -1. Those that have left are dropped as they are met."""
        while self.coming and self.coming[-1][0] <= time_s:
            self.came.append(self.coming.pop())
        while self.came:
            n = int(rng.integers(len(self.came)))
            _, end_s, node = self.came[n]
            if end_s <= time_s:
                self.came[n] = self.came[-1]
                self.came.pop()
            elif node != other_than:
                return node
            elif len(self.came) == 1:
                break
        return -1


def ends_at(
    paths: Sequence[Path], times_s: Array, sources: Array, sinks: Array, rng: np.random.Generator
) -> Array:
    """`[time, 2]`: a source and a destination that are there at each time, or -1 for none."""
    starts, ends = _Present(paths, sources), _Present(paths, sinks)
    chosen = np.empty((len(times_s), 2), np.int64)
    for n in np.argsort(times_s, kind="stable"):
        start = starts.draw(times_s[n], -1, rng)
        if (end := ends.draw(times_s[n], start, rng)) < 0:  # the source may be the only sink
            end = ends.draw(times_s[n], -1, rng)
            start = starts.draw(times_s[n], end, rng)
        chosen[n] = (start, end) if min(start, end) >= 0 else -1
    return chosen


def candidates(
    paths: Sequence[Path],
    horizon_s: float,
    sources: Array,
    sinks: Array,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Ends that meet, in random order. Two nodes that ever meet do so as one of them comes."""
    comings = sorted(
        (start_s, side, node)
        for side, nodes in enumerate((sources, sinks))
        for node in nodes.tolist()
        for start_s, _ in paths[node].stays
        if start_s < horizon_s
    )
    partners, found = (_Present(paths, sinks), _Present(paths, sources)), []
    for time_s, side, node in comings:
        for _ in range(math.ceil(max(draws, _FEWEST_DRAWS) / len(comings))):
            if (other := partners[side].draw(time_s, node, rng)) >= 0:
                found.append((other, node) if side else (node, other))
    return rng.permutation(np.array(found, np.int64).reshape(-1, 2))


def together(first: Sequence[Stay], second: Sequence[Stay]) -> list[Stay]:
    """The times that two sorted lists of stays share."""
    shared, i, j = [], 0, 0
    while i < len(first) and j < len(second):
        start, end = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if start < end:
            shared.append((start, end))
        i, j = (i + 1, j) if first[i][1] < second[j][1] else (i, j + 1)
    return shared


def pair_stays(
    paths: Sequence[Path], ends: Array, wanted: Array, horizon_s: float, notes: list[str]
) -> tuple[Array, Array]:
    """The parts of the `wanted[pair, 2]` stays in which both ends are there, and whose they are."""
    owners: list[int] = []
    stays: list[Stay] = []
    for n, ((a, b), (start_s, end_s)) in enumerate(zip(ends.tolist(), wanted.tolist())):
        if a >= 0:
            parts = together([(max(start_s, 0.0), min(end_s, horizon_s))], paths[a].stays)
            stays += together(parts, paths[b].stays)
            owners += [n] * (len(stays) - len(owners))
            whole_number("pairs: their number", len(stays), 0, limits.MAX_PAIRS)
    if not stays:
        raise TooFewError(
            "no flow has both its ends there while it lasts; the traffic and the movement "
            "must be on one clock"
        )
    kept = len(set(owners))
    if kept < len(ends):
        notes.append(f"skipped {len(ends) - kept} flows that never have both their ends there")
    again = f"; {len(stays) - kept} more pairs resume after a gap" if len(stays) > kept else ""
    notes.append(f"kept each pair only while both its ends are there{again}")
    return np.array(owners), np.array(stays)


def _instants(stay: Stay, interval_s: float) -> Array:
    """The stay's start, and the multiples of the interval within it."""
    steps = np.arange(math.floor(stay[0] / interval_s), math.ceil(stay[1] / interval_s) + 1)
    times_s = (steps * interval_s).round(9)
    return np.append(stay[0], times_s[(times_s > stay[0]) & (times_s < stay[1])])


def _track(times: Sequence[Array], values: Sequence[Array]) -> Any:
    """Each owner's samples after its first, without those that change nothing."""
    rows = []
    for owner, (time_s, value) in enumerate(zip(times, values)):
        moved = 1 + np.flatnonzero((value[1:] != value[:-1]).any(axis=tuple(range(1, value.ndim))))
        rows.append((time_s[moved], np.full(len(moved), owner), value[moved]))
    return tuple(map(np.concatenate, zip(*rows))) if rows else None


def _availability(stays: list[list[Stay]], channels: int, horizon_s: float) -> dict[str, Any]:
    """Every channel is closed to a relay that is away."""
    at_start = np.array([bool(own) and own[0][0] == 0 for own in stays], np.bool_)
    changes = [
        AvailabilityChange(time_s, now_open, relay=relay)
        for relay, own in enumerate(stays)
        for stay in own
        for time_s, now_open in zip(stay, (tuple(range(channels)), ()))
        if 0 < time_s < horizon_s
    ]
    return {"relay_channels": np.repeat(at_start[:, None], channels, axis=1), "changes": changes}


def _check_size(stays: list[Stay], interval_s: float) -> None:
    samples = sum(end_s - start_s for start_s, end_s in stays) / interval_s
    if samples > limits.MAX_SAMPLES:
        raise InputError(
            f"the pairs and relays would need {samples:,.0f} samples, and the limit is "
            f"{limits.MAX_SAMPLES:,}; give a longer --interval, or --set horizon_s=SECONDS"
        )


def moving_links(
    pairs: Sequence[tuple[Path, Path]],
    stays: Array,
    relays: Sequence[Path],
    channels: int,
    horizon_s: float,
    interval_s: float,
) -> dict[str, Any]:
    """The `Network` fields that say who is where, and when."""
    on_duty = [together(relay.stays, [(0.0, horizon_s)]) for relay in relays]
    _check_size([*stays.tolist(), *(stay for own in on_duty for stay in own)], interval_s)
    times = [_instants(stay, interval_s) for stay in stays.tolist()]
    ends = [np.stack([a.at(t), b.at(t)], axis=1) for (a, b), t in zip(pairs, times)]
    relay_times = [
        np.concatenate([[0.0], *(_instants(s, interval_s) for s in own)]) for own in on_duty
    ]
    places = [relay.at(t) for relay, t in zip(relays, relay_times)]
    return {
        "arrival_s": stays[:, 0],
        "departure_s": stays[:, 1],
        "horizon_s": horizon_s,
        "source_m": [samples[0, 0] for samples in ends],
        "destination_m": [samples[0, 1] for samples in ends],
        "relay_m": [samples[0] for samples in places],
        "link_changes": LinkChanges(ends=_track(times, ends), relays=_track(relay_times, places)),
        **_availability(on_duty, channels, horizon_s),
    }
