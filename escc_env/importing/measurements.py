"""Repeated measurements of links, and their means."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from escc_env.importing.times import Clock
from escc_env.support.aliases import Array


def averaged(links: Array, gains: Array, shape: tuple[int, ...], notes: list[str]) -> Array:
    """`links` has a row for each gain: its source, its destination and perhaps its channel."""
    samples: dict[tuple[int, ...], list[float]] = defaultdict(list)
    for link, gain in zip(map(tuple, links.tolist()), gains.tolist()):
        if not math.isnan(gain):
            samples[link].append(gain)
    means = np.zeros(shape)
    for link, measured in samples.items():
        means[link] = math.fsum(measured) / len(measured)
    used = sum(map(len, samples.values()))
    if used > len(samples):
        notes.append(f"averaged {used} measurements of {len(samples)} links in linear units")
    if skipped := len(links) - used:
        notes.append(f"skipped {skipped} rows with no strength, or from a node to itself")
    return means


class Measurements(NamedTuple):
    """Each with its time, counted from the first."""

    links: Array
    gains: Array
    shape: tuple[int, ...]
    time_s: Array
    clock: Clock

    def averaged(self, rows: Array, notes: list[str]) -> Array:
        means = averaged(self.links[rows], self.gains[rows], self.shape, notes)
        whole = np.zeros(self.shape, np.bool_)
        whole[tuple(self.links[self.gains > 0].T)] = True
        if missing := np.count_nonzero(whole & (means == 0)):
            notes.append(f"{missing} links were measured only at other times; they are no links")
        return means
