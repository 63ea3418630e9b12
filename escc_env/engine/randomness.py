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
BANDWIDTHS, RELAYS, PAIRS, GAPS, CHANGES, SUCCESSOR = range(6)
POLICY, DRIFT, HEADINGS, FORKS, HOLDING, CROSSINGS = range(6, 12)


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


@inline
def _log(value: float) -> float:
    """To 8 digits, free of calls and branches."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa near 1
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    s = z * z
    series = 2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9))))
    return float(exponent * 0.6931471805599453 + z * series)


@inline
def _box_muller(u: float, v: float) -> tuple[float, float]:
    """Two normals from two uniforms, at the angle `2 pi v - pi`."""
    radius, half = math.sqrt(-2.0 * _log(u)), (v - 0.5) * math.pi
    s = half * half
    sine = 1 / 5040 - s * (1 / 362880 - s * (1 / 39916800))
    sine = half * (1 - s * (1 / 6 - s * (1 / 120 - s * sine)))
    cosine = 1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600)))
    cosine = 1 - s * (1 / 2 - s * (1 / 24 - s * cosine))
    return radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine


@inline
def quick_normal(key: Key, index: int) -> float:
    """`normal` to within 2e-6. Unlike it, a loop over this becomes SIMD code."""
    return -_box_muller(uniform(key, 2 * index), uniform(key, 2 * index + 1))[0]


@inline
def two_normals(key: Key, index: int) -> tuple[float, float]:
    """Independent, from one hash, and as exact and as quick as `quick_normal`."""
    bits = subkey(key, index)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    return _box_muller((high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32)


@inline
def von_mises_cosine(key: Key, concentration: float) -> float:
    """The cosine of an angle with density `exp(concentration * cosine)`, by Best and Fisher."""
    if concentration < 1e-6:
        return math.cos(math.pi * uniform(key, 0))
    twice = 2.0 * concentration
    r, attempt = (1.0 + math.sqrt(1.0 + twice * twice)) / twice, 0
    while True:
        z = math.cos(math.pi * uniform(key, attempt))
        cosine = (1.0 + r * z) / (r + z)
        c, u = concentration * (r - cosine), uniform(key, attempt + 1)
        if c * (2.0 - c) > u or c * math.exp(1.0 - c) >= u:
            return min(max(cosine, -1.0), 1.0)
        attempt += 2
