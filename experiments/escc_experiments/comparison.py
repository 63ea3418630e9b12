"""Results as users get them: to print, plot and export."""

import dataclasses
import math
import sys
from typing import TYPE_CHECKING, Any

from escc_env.description import describe
from escc_experiments.reports import tables
from escc_experiments.reports.summary import notes_on, records_of, table_of
from escc_experiments.running.columns import MEASURES
from escc_experiments.scores import Scores

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


FORMAT, SWEEP_FORMAT = "escc-comparison/2", "escc-sweep/2"
_MEANS = (
    "radiated_energy_j",
    "blocking_energy_j",
    "blocked_share",
    "reconfigurations",
    "moved_pairs",
    "invalid_actions",
)


def _json(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Scores):
    """Print it for a table. Arrays have an entry for each seed, NaN where the policy failed.

    A policy with any failure has no means and no excess: those are NaN too.
    """

    def to_dict(self) -> dict[str, Any]:
        """What `escc compare --json` prints."""
        policies, columns = {}, (*_MEANS, *self.optional_columns)
        for name in self.rows:
            energy, excess = self.mean(name), self.excess(name)
            means = {column: self.mean(name, column) for column in columns}
            policies[name] = {
                "kind": self.kind(name),
                **self.terms.get(name, {}),
                "mean_energy_j": _json(energy.value),
                "mean_energy_interval_j": [_json(energy.low), _json(energy.high)],
                "excess": _json(excess.value),
                "excess_interval": [_json(excess.low), _json(excess.high)],
                **{f"mean_{column}": _json(mean.value) for column, mean in means.items()},
                "intervals": {c: [_json(m.low), _json(m.high)] for c, m in means.items()},
                "energy_j": [*map(_json, self.energy_j(name).tolist())],
                **self._own_values(name),
            }
        sample, described = self._sample, self.stored.described
        replayed = {"replayed": [sample.networks, list(sample.originals), sample.pieces]}
        return {
            "format": FORMAT,
            "scenario": describe(self.scenario) if described is None else described,
            "objective": self.scenario.objective,
            "point": dict(self.point),
            "seeds": list(self.seeds),
            **(replayed if sample.told and (self.scenario.networks or sample.networks) else {}),
            "reference": self.reference,
            "bound_j": None if self.bound_j is None else [*map(_json, self.bound_j.tolist())],
            "cut_short": self.cut_short,
            "policies": policies,
            "failures": [failure._asdict() for failure in self.failures],
            "notes": notes_on(self),
        }

    def _own_values(self, name: str) -> dict[str, Any]:
        """The user's measures, and the rows of several runs."""
        found: dict[str, Any] = {}
        for column in self.own_measures:
            value, *ends = map(_json, self.mean(name, column))
            values = [*map(_json, self.values(name, column).tolist())]
            own = {"mean": value, "interval": ends, "values": values}
            found.setdefault("measures", {})[column] = own
        if len(self.runs(name)) > 1:
            found["runs"] = [row.get("runs") for row in self.rows[name]]
        return found

    def plot(
        self,
        over: str | None = None,
        measure: str = "energy",
        *,
        ax: "Axes | None" = None,
        log: bool | None = None,
    ) -> "Axes":
        """Draw a bar for each policy, with its 95% interval. Returns the matplotlib Axes.

        With `over`, a policy's label, the bars are paired differences from it. `measure` is
        "energy", "penalty", "throughput", "outage", "lifetime", one of your own or any column of
        `values`. Outage gets a logarithmic axis, unless `log` says otherwise. Without `ax`, the
        figure is new, and one column wide.
        """
        from escc_experiments.reports.figures import plot_comparison  # loads matplotlib
        from escc_experiments.reports.measures import Shown

        return plot_comparison(self, Shown.checked(measure, over, [self]), ax, log)

    def to_markdown(self) -> str:
        """The table and its notes."""
        return tables.as_markdown(table_of(self))

    def to_latex(self) -> str:
        """The table, in blocks of `tabular` that fit a page, and its notes."""
        return tables.as_latex(table_of(self))

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each policy and episode. Swept fields lead, so a sweep's frames concatenate.

        A failed episode has NaNs and an `error`. The table's notes are in `attrs["notes"]`.
        """
        import pandas

        columns, records = records_of([self])
        frame = pandas.DataFrame(records, columns=[*columns, "error"])
        measures = [column for column in columns if column in (*MEASURES, *self.own_measures)]
        frame = frame.astype(dict.fromkeys(measures, "float64") | {"error": "string"})
        frame.attrs["notes"] = notes_on(self)
        return frame

    def _repr_html_(self) -> str:
        return tables.as_html(table_of(self))

    def __repr__(self) -> str:
        return tables.as_text(table_of(self), getattr(sys.stdout, "encoding", None) or "utf-8")
