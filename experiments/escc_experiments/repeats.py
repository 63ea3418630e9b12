"""What counts as evidence: each drawn episode, but each replayed network only once."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escc_env import Scenario
from escc_env.own_episodes import NetworkList
from escc_env.replaying import distinct_episodes
from escc_env.support.aliases import Array
from escc_experiments import intervals
from escc_experiments.intervals import Estimate
from escc_experiments.unstored import Unstored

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
