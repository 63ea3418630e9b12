"""Counter-based random numbers: a draw depends on its key and index, never on earlier draws."""

import math
from typing import Any, TypeAlias

import numpy as np

from escc_env.compiling.decorators import inline

Key: TypeAlias = Any
"""A uint64."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_TOP_BIT = np.uint64(1 << 63)

# The independent streams of an episode.
BANDWIDTHS, RELAYS, PAIRS, GAPS, CHANGES, SUCCESSOR, POLICY = range(7)


@inline
def subkey(key: Key, index: int) -> Key:
    """Output number `index` of the SplitMix64 generator that starts at `key`."""
    z = key + np.uint64(index + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def stream(seed: Key, name: int) -> Key:
    return subkey(subkey(seed, 0), name)


@inline
def next_seed(seed: Key) -> Key:
    """The seed of an unseeded reset. It is at least 2**63, clear of any range that users pick."""
    return stream(seed, SUCCESSOR) | _TOP_BIT


@inline
def uniform(key: Key, index: int) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(subkey(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def below(key: Key, index: int, count: int) -> int:
    return int(uniform(key, index) * count)


@inline
def exponential(key: Key, index: int) -> float:
    return -math.log(uniform(key, index))


@inline
def normal(key: Key, index: int) -> float:
    radius = math.sqrt(2.0 * exponential(key, 2 * index))
    return radius * math.cos(2.0 * math.pi * uniform(key, 2 * index + 1))
