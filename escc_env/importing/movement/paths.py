"""Where each node is at each time, and when it is there at all."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from escc_env.importing.cells import natural
from escc_env.importing.options import Source
from escc_env.importing.times import Clock
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number

Stay = tuple[float, float]
ALWAYS = (0.0, math.inf)
_SAME_PLACE_M = 1e-3


class Path(NamedTuple):
    name: str
    knots: Array
    """`[4, knot]`: time, x, y and z. The node goes straight between them; a repeated time jumps."""
    stays: list[Stay]

    def at(self, times_s: Array) -> Array:
        """`[time, 3]` positions, to a micrometre."""
        axes = [np.interp(times_s, self.knots[0], axis) for axis in self.knots[1:]]
        return np.stack(axes, axis=1).round(6)


def fixed(name: str, position_m: Array) -> Path:
    knot = np.zeros((4, 1))
    knot[1 : 1 + len(position_m), 0] = position_m
    return Path(name, knot, [ALWAYS])


class Movement(NamedTuple):
    paths: list[Path]
    end_s: float
    clock: Clock


class Records(NamedTuple):
    """Sightings of nodes, in the file's order."""

    names: Sequence[str]
    node: Array
    time_s: Array
    position_m: Array
    place: Callable[[int], str]
    """Where the file has this record."""
    clock: Clock
    steps_s: Array | None = None
    """The times of the steps, if the file lists everyone at each, as SUMO does."""
    step: Array | None = None
    """Each record's step, if empty ones are certain too: no option joins a node across one."""


def usual_step(steps_s: Array) -> float:
    """The time from one step to the next, though some may be left out."""
    gaps_s = np.sort(np.diff(steps_s).round(6))
    return float(gaps_s[(len(gaps_s) - 1) // 2]) if len(gaps_s) else math.inf


def _merged(records: Records, time_s: Array, within_m: float, notes: list[str]) -> Array:
    """The records by node and time. Of those at one time, the first stays, moved to their mean."""
    order = np.lexsort((time_s, records.node))
    new = np.r_[True, (np.diff(records.node[order]) != 0) | (np.diff(time_s[order]) != 0)]
    kept, repeats, group = order[new], order[~new], np.cumsum(new)[~new] - 1
    offsets = records.position_m[repeats] - records.position_m[kept[group]]
    apart_m = np.linalg.norm(offsets, axis=1)
    if (furthest_m := apart_m.max(initial=0)) > within_m:
        a, b = int(kept[group[apart_m.argmax()]]), int(repeats[apart_m.argmax()])
        raise InputError(
            f"{records.place(b)}: node {show(records.names[records.node[b]])} is somewhere else "
            f"at the same time on {records.place(a)}, {furthest_m:.3g} m away; if both are that "
            f"node, take their mean with --same-place {math.ceil(furthest_m)}"
        )
    if furthest_m:
        shares = offsets / (1 + np.bincount(group)[group, None])
        np.add.at(records.position_m, kept[group], shares)
        notes.append(
            f"took the mean of a node's records at one time, up to {furthest_m:.3g} m apart "
            "(--same-place)"
        )
    return kept


def _stays(time_s: Array, joined: Array) -> list[Stay]:
    """The runs of records that are each `joined` to the next."""
    edges = np.flatnonzero(np.diff(np.r_[False, joined, False]))
    return list(zip(time_s[edges[::2]].tolist(), time_s[edges[1::2]].tolist()))


def from_records(records: Records, source: Source) -> Movement:
    """A node is there from its first record to its last, but for gaps. The first is at time 0."""
    clock, options, notes = records.clock, source.options, source.notes
    whole_number("the number of nodes", len(records.names), 1, limits.MAX_NODES)
    if start_s := float(records.time_s.min()):
        notes.append(f"counted time from the first record, at {start_s:g} s")
    time_s = (records.time_s - start_s).round(9)
    within_m = _SAME_PLACE_M if options.same_place_m is None else options.same_place_m
    order, max_gap_s = _merged(records, time_s, within_m, notes), options.max_gap_s
    if max_gap_s is None and records.steps_s is not None:
        max_gap_s = 1.5 * usual_step(records.steps_s)
        notes.append(f"took a node for away between records over {max_gap_s:g} s apart (--max-gap)")
    paths, shortest_s, longest_s = [], math.inf, 0.0
    for rows in np.split(order, np.flatnonzero(np.diff(records.node[order])) + 1):
        gaps_s = np.diff(time_s[rows]).round(9)
        if records.step is not None:
            gaps_s[np.diff(records.step[rows]) > 1] = math.inf
        joined = gaps_s <= min(max_gap_s or math.inf, limits.TIME_S[1])
        shortest_s = min(shortest_s, gaps_s.min(initial=math.inf))
        longest_s = max(longest_s, gaps_s[joined].max(initial=0))
        if stays := _stays(time_s[rows], joined):
            knots = np.vstack([time_s[rows], records.position_m[rows].T])
            paths.append(Path(records.names[records.node[rows[0]]], knots.copy("C"), stays))
    if not paths:
        if max_gap_s is not None and shortest_s < math.inf:
            raise InputError(
                f"no node is seen at two times within {max_gap_s:g} s; "
                f"give --max-gap {math.ceil(shortest_s)} or more"
            )
        raise InputError("no node is seen at two times in a row; fixed nodes go in --nodes")
    if brief := len(records.names) - len(paths):
        notes.append(f"skipped {brief} nodes seen only for an instant; fixed nodes go in --nodes")
    notes.append(
        f"joined each node's records by straight lines, over up to {longest_s:g} s (--max-gap)"
    )
    end_s = max(path.stays[-1][1] for path in paths)
    paths.sort(key=lambda path: (natural(path.name), path.name))
    return Movement(paths, end_s, clock._replace(zero_s=clock.zero_s + start_s))


def number(text: str, what: str, bounds: tuple[float, float], line: int) -> float:
    """A number as programs write it."""
    try:
        value = math.nan if "_" in text else float(text)
    except ValueError:
        value = math.nan
    if bounds[0] <= value <= bounds[1]:
        return value
    raise InputError(
        f"line {line}: {what} must be a number from {bounds[0]:g} to {bounds[1]:g}, "
        f"got {show(text)}"
    )


def check_count(records: int, nodes: int, line: int, remedy: str = "") -> None:
    if records > limits.MAX_RECORDS or nodes > limits.MAX_NODES:
        raise InputError(
            f"line {line}: passes the limit of {limits.MAX_RECORDS:,} records "
            f"or {limits.MAX_NODES:,} nodes{remedy}"
        )
