"""Choosing ends that are there at the same time."""

import math
from collections.abc import Sequence

import numpy as np

from escc_env.importing.movement.paths import Path, Stay
from escc_env.support.aliases import Array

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
