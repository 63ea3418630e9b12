"""The results of several policies on the same episodes, and their statistics."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from escc_env import InputError, Scenario
from escc_env.features import FeaturesInUse
from escc_env.support.aliases import Array
from escc_env.support.errors import printable, unknown
from escc_experiments.intervals import Estimate, Sample
from escc_experiments.running.columns import (
    BOUND,
    MEASURED_ONLY,
    MEASURES,
    OPTIONAL_COLUMNS,
    POLICY,
    TERM_COLUMNS,
    Row,
    columns_of,
    measure,
)
from escc_experiments.unstored import Stored

if TYPE_CHECKING:
    pass


class Failure(NamedTuple):
    policy: str
    seed: int
    error: str

    def __str__(self) -> str:
        return printable(f"policy {self.policy!r} failed on seed {self.seed}: {self.error}")


@dataclasses.dataclass(frozen=True, repr=False)
class Scores:
    """What was measured. `Comparison` adds the ways to show it."""

    scenario: Scenario
    seeds: Sequence[int]
    rows: Mapping[str, Sequence[Row]]
    """For each policy, a dict for each episode, as in `episodes.csv`."""
    point: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The swept fields' values."""
    terms: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    """For each policy, what sets it apart: choosing `together`, or a `fit`."""
    stored: Stored = dataclasses.field(default_factory=Stored)

    def _rows_of(self, policy: str) -> Sequence[Row]:
        if policy not in self.rows:
            raise InputError(unknown("policy", policy, self.rows))
        return self.rows[policy]

    def _stored_mean(self, policy: str, column: str) -> Estimate | None:
        document = self.stored.document
        if (
            document is None
            or column == "energy_j"
            or column not in MEASURES
            or self.failed(policy)
        ):
            return None
        own = document["policies"][policy]
        if (mean := own.get(f"mean_{column}")) is None:
            return None
        ends = own.get("intervals", {}).get(column, (None, None))
        return Estimate(mean, *(math.nan if end is None else end for end in ends))

    def _holds(self, column: str) -> bool:
        found = (row.get(column) for rows in self.rows.values() for row in rows)
        means = (self._stored_mean(policy, column) for policy in self.rows)
        return any(value is not None for value in itertools.chain(means, found))

    @functools.cached_property
    def optional_columns(self) -> list[str]:
        """Those that only some comparisons have, and that apply here or elsewhere in the sweep."""
        used = FeaturesInUse.of(self.scenario, swept=self.point)
        columns = {column for column, term in TERM_COLUMNS.items() if term in used.terms}
        columns |= {column for measured in used.measures for column in columns_of(measured)}
        columns |= set(filter(self._holds, MEASURED_ONLY))
        return [column for column in OPTIONAL_COLUMNS if column in columns]

    @functools.cached_property
    def own_measures(self) -> list[str]:
        """The names of those that the user gave."""
        rows = itertools.chain(*self.rows.values())
        return list(next((row["measures"] for row in rows if "measures" in row), ()))

    def has(self, column: str) -> bool:
        """Whether these episodes have such a measure. Outage, for one, needs levels of power."""
        if column in MEASURED_ONLY:
            return column in self.optional_columns
        return column in MEASURES or column in self.own_measures

    def values(self, policy: str, column: str) -> Array:
        """A column's value in each episode. For several runs it is their mean."""
        rows = self._rows_of(policy)
        if column not in (known := (*self.own_measures, *MEASURES)):
            raise InputError(unknown("column", column, known))
        if not self.has(column):
            raise InputError(f"{column}: is measured only {MEASURED_ONLY[column]}")
        return np.array([measure(row, column) for row in rows], np.float64)

    def runs(self, policy: str, column: str = "energy_j") -> Array:
        """`[run, episode]`: `values` for each of a policy's runs. Most policies have one."""
        values, rows = self.values(policy, column), self._rows_of(policy)
        if not (count := max(len(row.get("runs", ())) for row in rows)):
            return values[None]
        runs = zip(*(row.get("runs", [{}] * count) for row in rows))
        return np.array([[measure(row, column) for row in run] for run in runs], np.float64)

    def failed(self, policy: str) -> int:
        """The number of episodes that it failed."""
        return sum("error" in row for row in self._rows_of(policy))

    def kind(self, policy: str) -> str:
        """What a label stands for: "policy", "clairvoyant" if it reads the future, or "bound"."""
        return next((row["kind"] for row in self._rows_of(policy) if "kind" in row), POLICY)

    def energy_j(self, policy: str) -> Array:
        """Minus each episode's return."""
        return self.values(policy, "energy_j")

    @functools.cached_property
    def bound_j(self) -> Array | None:
        """Each episode's tightest proven lower bound, if `bound` or `optimal` took part."""
        if self.stored.document is None:
            tightest: Array = np.fmax.reduce([self.values(name, "bound_j") for name in self.rows])
        else:
            tightest = np.array(self.stored.document["bound_j"], np.float64)
        return None if np.isnan(tightest).any() else tightest

    @property
    def failures(self) -> list[Failure]:
        failed = ((name, row) for name, rows in self.rows.items() for row in rows if "error" in row)
        return [Failure(name, row["seed"], row["error"]) for name, row in failed]

    @property
    def reference(self) -> str:
        """The default base of `excess`: the bound, else grc, else the first that never failed.

        The bound is called "bound", or "proven bound" if a policy has taken that label.
        """
        if self.bound_j is None:
            return min(self.rows, key=lambda name: (bool(self.failed(name)), name != "grc"))
        name = "bound"
        while name in self.rows and self.kind(name) != BOUND:
            name = f"proven {name}"
        return name

    @property
    def _sample(self) -> Sample:
        return Sample.of(self.scenario, self.seeds)

    @functools.cached_property
    def _means(self) -> dict[tuple[str, str], Estimate]:
        return {}

    def mean(self, policy: str, column: str = "energy_j") -> Estimate:
        """A column's mean and its 95% interval. A replayed network counts once."""
        runs, stored = self.runs(policy, column), self._stored_mean(policy, column)
        if stored is not None:
            return stored
        if (policy, column) not in self._means:
            self._means[policy, column] = self._sample.mean_of_runs(runs)
        return self._means[policy, column]

    def average(self, policy: str, column: str = "energy_j") -> float:
        """The value of `mean`, without the work of its interval."""
        values, stored = self.values(policy, column), self._stored_mean(policy, column)
        return self._sample.average(values) if stored is None else stored.value

    def excess(self, policy: str, over: str | None = None) -> Estimate:
        """How much more energy a policy spends than another, as a fraction, paired by episode."""
        if over in (None, self.reference) and self.bound_j is not None:
            own, base = self.runs(policy), self.bound_j[None]
        else:
            own, base = self._paired(policy, over or self.reference, "energy_j")
        return self._sample.excess_of_runs(own, base)

    def difference(self, policy: str, over: str, column: str = "energy_j") -> Estimate:
        """How far a policy's column lies above another's, in its own unit, paired by episode."""
        return self._sample.difference_of_runs(*self._paired(policy, over, column))

    def _paired(self, policy: str, over: str, column: str) -> tuple[Array, Array]:
        if policy == over:  # its runs then differ from nothing
            return self.values(policy, column)[None], self.values(policy, column)[None]
        return self.runs(policy, column), self.runs(over, column)

    @property
    def cut_short(self) -> int:
        """The solves of `optimal` that stopped before their proof."""
        if self.stored.document is not None:
            return int(self.stored.document["cut_short"])
        return int(sum(np.nansum(self.values(policy, "cut_short")) for policy in self.rows))
