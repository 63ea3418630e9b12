"""95% intervals over independent episodes, where a replayed network counts once.

Ratios are paired: both sides share each resample.

Energies are skewed and heavy-tailed. A small sample that lacks the rare dear episode has too low a
mean and too small a spread at once, so the percentile bootstrap misses too often. We studentise
instead: each resample's error is measured in that resample's own standard errors.

Each end is the furthest of the equal-tailed bootstrap-t's, the symmetric bootstrap-t's and
Student's. Small samples go further into the resamples' tails.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from escc_env import Scenario
from escc_env.own_episodes import NetworkList
from escc_env.replaying import distinct_episodes
from escc_env.support.aliases import Array
from escc_experiments import intervals
from escc_experiments.unstored import Unstored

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


_ROUNDING = 1e-9


def varies(values: Array) -> bool:
    """Whether the values differ by more than rounding."""
    return bool(np.ptp(values) > _ROUNDING * abs(values).max())


class Sample(NamedTuple):
    """The episodes of a comparison. Its methods take arrays with an entry for each seed.

    One NaN makes any result NaN. The episodes that a policy fails are seldom its average ones.
    """

    seeds: Sequence[int]
    networks: int | None
    """Seed `s` replays network `s % networks`."""
    originals: Sequence[int] = ()
    """For each network of a list, the first that equals it."""
    pieces: bool = False
    """Pieces of a trace are not independent, so they get no intervals."""
    told: bool = True
    """Some stored results do not say which episodes replay one network. They get no intervals."""

    @classmethod
    def of(cls, scenario: Scenario, seeds: Sequence[int]) -> "Sample":
        if isinstance(listed := scenario.networks, Unstored):
            return cls(seeds, listed.count, listed.originals, listed.pieces, listed.told)
        originals = listed.originals if isinstance(listed, NetworkList) else ()
        count = 1 if len(set(originals)) == 1 else distinct_episodes(scenario)
        held = itertools.islice(listed.known(), len(originals) or 1) if listed else ()
        return cls(seeds, count, originals, count != 1 and any(one.is_piece for one in held))

    @property
    def networks_played(self) -> int:
        return len(self.by_network(np.zeros(len(self.seeds))))

    def by_network(self, values: Array) -> Array:
        """The mean of each played network's repeats."""
        if self.networks is None:
            return values
        # In Python's integers, since seeds go up to 2**64.
        played = [int(seed) % self.networks for seed in self.seeds]
        played = [self.originals[n] for n in played] if self.originals else played
        group = np.unique(played, return_inverse=True)[1]
        return np.asarray(np.bincount(group, values) / np.bincount(group))

    def average(self, values: Array) -> float:
        """The value of `mean`, without the work of its interval."""
        return float(self.by_network(values).mean())

    def mean(self, values: Array) -> Estimate:
        return self.ratio(values, np.ones(len(values)))

    def difference(self, own: Array, base: Array) -> Estimate:
        """The mean of paired differences. It may be negative even if none of them is."""
        lift = 2 * abs(own - base).max()
        return Estimate(*(part - lift for part in self.mean(own - base + lift)))

    def ratio(self, top: Array, bottom: Array, shift: float = 0.0) -> Estimate:
        """`intervals.ratio` over networks, paired by episode.

        One network says nothing of others. There, only repeats that vary give an interval, which is
        then about a policy's own randomness.
        """
        if np.isnan(top + bottom).any():
            return Estimate(math.nan, math.nan, math.nan)
        if not self.told:
            return intervals.ratio(top, bottom, shift)._replace(low=math.nan, high=math.nan)
        if self.networks == 1 and (varies(top) or varies(bottom)):
            return intervals.ratio(top, bottom, shift)
        found = intervals.ratio(self.by_network(top), self.by_network(bottom), shift)
        return found._replace(low=math.nan, high=math.nan) if self.pieces else found

    def mean_of_runs(self, runs: Array) -> Estimate:
        """These three take `[run, episode]`, for policies that stand for one run or for several."""
        found = self._widened(self.mean(runs.mean(0)), self._averages(runs))
        return found._replace(low=max(found.low, 0.0)) if (runs >= 0).all() else found

    def excess_of_runs(self, own: Array, base: Array) -> Estimate:
        found = self.ratio(own.mean(0), base.mean(0), shift=-1)
        if math.isnan(found.value):
            return found
        tops, bottoms = self._averages(own), self._averages(base)
        scale = bottoms.mean()
        return self._widened(found, tops / scale, bottoms * (found.value + 1) / scale)

    def difference_of_runs(self, own: Array, base: Array) -> Estimate:
        found = self.difference(own.mean(0), base.mean(0))
        return self._widened(found, self._averages(own), self._averages(base))

    def _averages(self, runs: Array) -> Array:
        return np.array([self.average(run) for run in runs])

    def _widened(self, found: Estimate, *by_run: Array) -> Estimate:
        """Add Student's interval over each policy's runs, in quadrature (Banerjee's method)."""
        if not (several := [values for values in by_run if len(values) > 1]):
            return found
        from scipy.special import stdtrit  # slow to load

        squared = sum(stdtrit(len(v) - 1, 0.975) ** 2 * v.var(ddof=1) / len(v) for v in several)
        reaches = np.array([found.value - found.low, found.high - found.value])
        if self.networks == 1 and self.told:  # repeats that do not vary add nothing
            reaches = np.nan_to_num(reaches)
        below, above = np.sqrt(reaches**2 + squared).tolist()
        return Estimate(found.value, found.value - below, found.value + above)
