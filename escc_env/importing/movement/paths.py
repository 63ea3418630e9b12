"""Where each node is at each time, and when it is there at all."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from escc_env.importing.names import natural
from escc_env.importing.times import Clock
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number

Stay = tuple[float, float]
ALWAYS = (0.0, math.inf)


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
    step: Array | None = None
    """If the file lists everyone at each step, its number: a node that misses one is away."""


def _in_order(records: Records, time_s: Array) -> Array:
    """The records by node and time, without those that repeat."""
    order = np.lexsort((time_s, records.node))
    repeats = np.flatnonzero((np.diff(records.node[order]) == 0) & (np.diff(time_s[order]) == 0))
    first, second = order[repeats], order[repeats + 1]
    if (differs := (records.position_m[first] != records.position_m[second]).any(axis=1)).any():
        a, b = int(first[differs][0]), int(second[differs][0])
        raise InputError(
            f"{records.place(b)}: node {show(records.names[records.node[b]])} is somewhere else "
            f"at the same time on {records.place(a)}"
        )
    return np.delete(order, repeats + 1)


def _stays(time_s: Array, joined: Array) -> list[Stay]:
    """The runs of records that are each `joined` to the next."""
    edges = np.flatnonzero(np.diff(np.r_[False, joined, False]))
    return list(zip(time_s[edges[::2]].tolist(), time_s[edges[1::2]].tolist()))


def from_records(
    records: Records, clock: Clock, max_gap_s: float | None, notes: list[str]
) -> Movement:
    """A node is there from its first record to its last, but for gaps. The first is at time 0."""
    whole_number("the number of nodes", len(records.names), 1, limits.MAX_NODES)
    if start_s := float(records.time_s.min()):
        notes.append(f"counted time from the first record, at {start_s:g} s")
    time_s = (records.time_s - start_s).round(9)
    order = _in_order(records, time_s)
    paths, longest_s = [], 0.0
    for rows in np.split(order, np.flatnonzero(np.diff(records.node[order])) + 1):
        gaps_s = np.diff(time_s[rows]).round(9)
        joined = gaps_s <= (max_gap_s or math.inf)
        if records.step is not None:
            joined &= np.diff(records.step[rows]) <= 1
        longest_s = max(longest_s, gaps_s[joined].max(initial=0))
        if stays := _stays(time_s[rows], joined):
            knots = np.vstack([time_s[rows], records.position_m[rows].T])
            paths.append(Path(records.names[records.node[rows[0]]], knots.copy("C"), stays))
    if not paths:
        within = "" if max_gap_s is None else f" within {max_gap_s:g} s (--max-gap)"
        raise InputError(f"no node is seen at two times{within}; fixed nodes go in --nodes")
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
