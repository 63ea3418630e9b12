"""Bootstrap 95% intervals over episodes. Ratios are paired: both sides share each resample."""

from typing import NamedTuple

import numpy as np

from escc_env.lowlevel.inputs import Array

_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its 95% interval. NaN where there are too few episodes to tell."""

    value: float
    low: float
    high: float


def _resampled_means(columns: Array, size: int) -> Array:
    """`[column, resample]`. The generator is fixed, so the same data give the same interval."""
    rng = np.random.default_rng(0)
    blocks = np.array_split(range(_RESAMPLES), min(1 + _RESAMPLES * size // 200_000, _RESAMPLES))
    draws = (rng.integers(columns.shape[1], size=(len(block), size)) for block in blocks)
    return np.hstack([[column[draw].mean(axis=1) for column in columns] for draw in draws])


def ratio(top: Array, bottom: Array, shift: float = 0.0, sample: int | None = None) -> Estimate:
    """`mean(top) / mean(bottom) + shift` over the episodes that have both (are not NaN).

    With `sample`, the interval is the spread that a study of that many episodes would see.
    """
    columns = np.array([top, bottom], np.float64)
    columns = columns[:, ~np.isnan(columns).any(axis=0)]
    count = columns.shape[1]
    if count == 0 or not columns[1].any():
        return Estimate(np.nan, np.nan, np.nan)
    low = high = np.nan
    if count > 1:
        tops, bottoms = _resampled_means(columns, sample or count)
        low, high = np.percentile(tops[bottoms != 0] / bottoms[bottoms != 0], [2.5, 97.5])
    value = columns[0].mean() / columns[1].mean()
    return Estimate(float(value + shift), float(low + shift), float(high + shift))


def mean(values: Array) -> Estimate:
    return ratio(values, np.ones(len(values)))
