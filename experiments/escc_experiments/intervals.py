"""95% intervals over independent episodes. Ratios are paired: both sides share each resample.

Energies are skewed and heavy-tailed. A small sample that lacks the rare dear episode has too low a
mean and too small a spread at once, so the percentile bootstrap misses too often. We studentise
instead: each resample's error is measured in that resample's own standard errors.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from escc_env.support.aliases import Array

_RESAMPLES = 2000
_LEAST_TAIL = 0.01
"""Beyond this, too few resamples are left to place a quantile."""
_BLOCK = 200_000
"""The most draws that are held at once."""
_LEAST_SPREAD = 0.2
"""A resample's standard error counts as at least this part of the sample's. One that drew only
equal values would otherwise make the interval endless. With it, a lone outlier among equal values
gives an upper end of 6 times its part of the mean, where Poisson's exact limit is 5.6."""


class Estimate(NamedTuple):
    """A value and its 95% interval. NaN where there are too few episodes to tell."""

    value: float
    low: float
    high: float


def _draw_weights(count: int, size: int) -> Iterator[Array]:
    """Blocks of `[resample, episode]`: each episode's part of a resample of `size` draws.

    The generator is fixed, so the same data give the same interval.
    """
    rng, rows = np.random.default_rng(0), max(_BLOCK // max(count, size), 1)
    for start in range(0, _RESAMPLES, rows):
        block = min(rows, _RESAMPLES - start)
        draws = rng.integers(count, size=(block, size)) + count * np.arange(block)[:, None]
        yield np.bincount(draws.ravel(), minlength=block * count).reshape(block, count) / size


@functools.lru_cache(maxsize=4)
def _kept_weights(count: int, size: int) -> tuple[Array, ...]:
    return tuple(_draw_weights(count, size))


def _resampled_means(columns: Array, size: int) -> Array:
    """`[column, resample]`."""
    count = columns.shape[1]
    small = count * _RESAMPLES <= 2 * _BLOCK
    blocks: Iterable[Array] = (_kept_weights if small else _draw_weights)(count, size)
    return np.hstack([columns @ weights.T for weights in blocks])


def _reach(residual: Array, base: Array, error: float) -> tuple[float, float]:
    """How many standard errors the interval extends below and above the value.

    Each is the largest of three that all tend to 1.96: the equal-tailed bootstrap-t's, which
    follows the skew; the symmetric bootstrap-t's, which holds when a small sample shows the skew
    on the wrong side; and Student's, for samples too small to resample.
    """
    from scipy.special import ndtr, stdtrit  # slow to load

    count = len(base)
    products = np.array([residual, base, residual**2, residual * base, base**2])
    means = _resampled_means(products, count)
    r, b, rr, rb, bb = means[:, means[1] != 0]
    moved = r / b
    variance = (rr - 2 * moved * rb + moved**2 * bb).clip(min=0) / (count - 1)
    t = moved / np.maximum(np.sqrt(variance) / abs(b), _LEAST_SPREAD * error)
    # Resamples never hold what the sample lacks, so we go further into their tails, by as much as
    # normal data would need for the percentile bootstrap to match Student. This tends to 2.5%.
    student = stdtrit(count - 1, 0.975)
    tail = max(ndtr(-student * np.sqrt(count / (count - 1))), _LEAST_TAIL)
    under, over = np.quantile(t, [tail, 1 - tail])
    either = max(np.quantile(abs(t), 1 - 2 * tail), student)
    return max(over, either), max(-under, either)


def _complete(top: Array, bottom: Array) -> Array:
    """The episodes that have both sides."""
    columns = np.array([top, bottom], np.float64)
    return columns[:, ~np.isnan(columns).any(axis=0)]


def ratio(top: Array, bottom: Array, shift: float = 0.0) -> Estimate:
    """`mean(top) / mean(bottom) + shift` over the episodes that have both (are not NaN)."""
    top, bottom = columns = _complete(top, bottom)
    if not bottom.sum():
        return Estimate(np.nan, np.nan, np.nan)
    value, low, high = top.mean() / bottom.mean(), np.nan, np.nan
    if len(top) > 1:
        residual, base = (top - value * bottom) / bottom.mean(), bottom / bottom.mean()
        error = residual.std(ddof=1) / np.sqrt(len(top))  # by the delta method
        below, above = _reach(residual, base, error) if error > 1e-14 * abs(value) else (0, 0)
        low, high = value - below * error, value + above * error
        if (columns >= 0).all():
            low = max(low, 0.0)
    return Estimate(float(value + shift), float(low + shift), float(high + shift))


def mean(values: Array) -> Estimate:
    return ratio(values, np.ones(len(values)))


def spread(top: Array, bottom: Array, sample: int, shift: float = 0.0) -> tuple[float, float]:
    """The middle 95% of the values of `ratio` that studies of `sample` episodes would see."""
    columns = _complete(top, bottom)
    if columns.shape[1] < 2 or not columns[1].any():
        return np.nan, np.nan
    tops, bottoms = _resampled_means(columns, sample)
    low, high = np.quantile(tops[bottoms != 0] / bottoms[bottoms != 0], [0.025, 0.975])
    return float(low + shift), float(high + shift)
