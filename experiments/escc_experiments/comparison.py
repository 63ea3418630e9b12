"""The results of several policies on the same episodes."""

import dataclasses
import functools
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from escc_env import InputError, Scenario
from escc_env.lowlevel.inputs import Array, printable, unknown
from escc_env.lowlevel.storage import describe
from escc_experiments import intervals
from escc_experiments.intervals import Estimate
from escc_experiments.running.episodes import COLUMNS, Row

FORMAT = "escc-comparison/1"
_MEANS = (
    "radiated_energy_j",
    "blocking_energy_j",
    "blocked_share",
    "reconfigurations",
    "moved_pairs",
    "decision_time_s",
)


class Failure(NamedTuple):
    policy: str
    seed: int
    error: str

    def __str__(self) -> str:
        return printable(f"policy {self.policy!r} failed on seed {self.seed}: {self.error}")


def _json(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _cell(estimate: Estimate, form: str) -> str:
    if math.isnan(estimate.value):
        return "-"
    spread = "" if math.isnan(estimate.low) else f" [{estimate.low:{form}}, {estimate.high:{form}}]"
    return f"{estimate.value:{form}}{spread}"


def _duration(seconds: float) -> str:
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """Print it for a table. Arrays have an entry for each seed, NaN where the policy failed."""

    scenario: Scenario
    seeds: Sequence[int]
    rows: Mapping[str, Sequence[Row]]
    """For each policy, a dict for each episode, as in `episodes.csv`."""
    point: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The swept fields' values."""

    def values(self, policy: str, column: str) -> Array:
        if policy not in self.rows:
            raise InputError(unknown("policy", policy, self.rows))
        if column not in COLUMNS:
            raise InputError(unknown("column", column, COLUMNS))
        return np.array([row.get(column) for row in self.rows[policy]], np.float64)

    def energy_j(self, policy: str) -> Array:
        """Minus each episode's return."""
        return self.values(policy, "energy_j")

    @functools.cached_property
    def bound_j(self) -> Array | None:
        """Each episode's proven lower bound, if `optimal` took part."""
        bounds = (self.values(policy, "bound_j") for policy in self.rows)
        return next((bound for bound in bounds if not np.isnan(bound).all()), None)

    @property
    def failures(self) -> list[Failure]:
        failed = ((name, row) for name, rows in self.rows.items() for row in rows if "error" in row)
        return [Failure(name, row["seed"], row["error"]) for name, row in failed]

    @property
    def reference(self) -> str:
        """The default base of `excess`: "bound", else grc, else the first policy."""
        if self.bound_j is not None:
            return "bound"
        return "grc" if "grc" in self.rows else next(iter(self.rows))

    def excess(self, policy: str, over: str | None = None) -> Estimate:
        """How much more energy a policy spends than another, as a fraction, paired by episode."""
        if over in (None, "bound") and over not in self.rows and self.bound_j is not None:
            base = self.bound_j
        else:
            base = self.energy_j(over or self.reference)
        return intervals.ratio(self.energy_j(policy), base, shift=-1)

    def _mean(self, policy: str, column: str) -> float:
        values = self.values(policy, column)
        return math.nan if np.isnan(values).all() else float(np.nanmean(values))

    @property
    def cut_short(self) -> int:
        """The solves of `optimal` that stopped before their proof."""
        return int(sum(np.nansum(self.values(policy, "cut_short")) for policy in self.rows))

    def to_dict(self) -> dict[str, Any]:
        """What `escc compare --json` prints."""
        policies = {}
        for name in self.rows:
            energy, excess = intervals.mean(self.energy_j(name)), self.excess(name)
            policies[name] = {
                "mean_energy_j": _json(energy.value),
                "mean_energy_interval_j": [_json(energy.low), _json(energy.high)],
                "excess": _json(excess.value),
                "excess_interval": [_json(excess.low), _json(excess.high)],
                **{f"mean_{column}": _json(self._mean(name, column)) for column in _MEANS},
                "energy_j": [*map(_json, self.energy_j(name).tolist())],
            }
        return {
            "format": FORMAT,
            "scenario": describe(self.scenario),
            "point": dict(self.point),
            "seeds": list(self.seeds),
            "reference": self.reference,
            "bound_j": None if self.bound_j is None else [*map(_json, self.bound_j.tolist())],
            "cut_short": self.cut_short,
            "policies": policies,
            "failures": [failure._asdict() for failure in self.failures],
        }

    def _notes(self) -> list[str]:
        notes = [
            f"Means over seeds {self.seeds[0]} to {self.seeds[-1]}, with 95% bootstrap intervals; "
            "the excess is paired by episode."
        ]
        if self.cut_short:
            notes.append(
                f"{self.cut_short} of optimal's solves were cut short; "
                "the bound uses what they proved, and so lies a little below optimal."
            )
        for name in self.rows:
            if failed := int(np.isnan(self.energy_j(name)).sum()):
                notes.append(
                    printable(f"{name} failed {failed} episodes; its row leaves them out.")
                )
            if invalid := int(np.nansum(self.values(name, "invalid_actions"))):
                notes.append(printable(f"{name} took {invalid} illegal actions, which fell back."))
        return notes

    def __repr__(self) -> str:
        over = "the bound" if self.reference == "bound" else self.reference
        table = Table(
            "policy", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
        )
        headers = (
            "energy (J)",
            f"over {over} (%)",
            "radiated\n(J)",
            "blocked\n(%)",
            "reconfig-\nurations",
            "decision\ntime",
        )
        for header in headers:
            table.add_column(
                Text(printable(header) if header.startswith("over") else header), justify="right"
            )
        for name in self.rows:
            radiated, _, blocked, reconfigured, _, seconds = (self._mean(name, c) for c in _MEANS)
            rest = [
                f"{radiated:.4g}",
                f"{100 * blocked:.1f}",
                f"{reconfigured:.1f}",
                _duration(seconds),
            ]
            table.add_row(
                Text(printable(name)),
                Text(_cell(intervals.mean(self.energy_j(name)), ".4g")),
                Text(_cell(Estimate(*(100 * part for part in self.excess(name))), "+.1f")),
                *(["-"] * 4 if math.isnan(radiated) else rest),
            )
        text = io.StringIO()
        Console(file=text, width=1000, color_system=None).print(table)
        heading = [printable(", ".join(f"{k} = {v}" for k, v in self.point.items()))] * bool(
            self.point
        )
        return "\n".join(
            [*heading, *map(str.rstrip, text.getvalue().splitlines()), "", *self._notes()]
        )
