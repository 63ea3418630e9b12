"""The logarithms of observed values, in forms that the compiler turns into SIMD code."""

import math

import numpy as np

from escc_env.columns import BOUND, NARROW, WIDE
from escc_env.compiling.decorators import inline
from escc_env.support.aliases import Array

_F = np.float32
_PER_WIDE = 1.0 / math.log2(WIDE)
_PER_NARROW = 1.0 / math.log2(NARROW)


@inline
def _log2(value: np.float32) -> np.float32:
    """Good to float32, and free of calls and branches."""
    bits = _F(value).view(np.int32)
    exponent = np.int32(bits - 0x3F3504F3) >> np.int32(23)  # leaves a mantissa near 1
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - _F(1)) / (mantissa + _F(1))
    square = z * z
    series = _F(2.88539129) + square * (_F(0.96147066) + square * _F(0.59897354))
    return _F(_F(np.int32(exponent)) + z * series)


@inline
def rough_wide(value: float) -> float:
    """The wide logarithm to within 0.004, from the bits of the float."""
    return float((np.float64(value).view(np.int64) * 2.0**-52 - 1022.957) * _PER_WIDE)


@inline
def scaled(value: np.float32, scale: np.float32) -> np.float32:
    shown = value if scale == 0 else scale * _log2(value)
    return min(max(shown, _F(-BOUND)), _F(BOUND))


@inline
def take_logs(plain: Array, shown: Array, scales: Array) -> None:
    source, target = plain.flat, shown.flat
    for i in range(plain.size):
        target[i] = scaled(source[i], scales[i])


@inline
def take_logs_in_place(table: Array, scales: Array) -> None:
    values = table.flat
    for i in range(table.size):
        values[i] = scaled(values[i], scales[i])


@inline
def wide(value: float) -> np.float32:
    return scaled(_F(min(value, 1e30)), _F(_PER_WIDE))


@inline
def narrow(value: float) -> np.float32:
    return scaled(_F(value), _F(_PER_NARROW))
