"""What is recorded of one episode."""

import math
from collections.abc import Sequence
from typing import Any

from escc_env import features
from escc_env.fields.terms import OPTIONAL_TERMS

Row = dict[str, Any]
"""`seed` and an `error`; or else `seed`, and those that apply of `MEASURES`, `kind`, `team`, the
user's `measures` by name, and the rows of a policy's `runs`."""
COLUMNS = (
    "energy_j",
    "transmit_energy_j",
    "blocking_energy_j",
    "radiated_energy_j",
    "blocked_share",
    "decisions",
    "invalid_actions",
    "reconfigurations",
    "moved_pairs",
    "bound_j",
    "cut_short",
)
TERM_COLUMNS = {term.column or term.name: term for term in OPTIONAL_TERMS}
"""Shown only where a scenario has these costs."""


def columns_of(measure: features.Measure) -> tuple[str, ...]:
    return (measure.name, measure.share) if measure.share else (measure.name,)


DELIVERY = ("delivered_mbit", "throughput_mbps", "mbit_per_j")
MEASURED_ONLY = {
    column: f"with {feature.words}; {feature.advice or f'set {feature.fields[0]}'}"
    for measure, feature in features.MEASURES.items()
    for column in columns_of(measure)
} | {
    **dict.fromkeys(DELIVERY, "for policies that version 0.3 or later has played"),
    "decision_time_s": "in results that an earlier release stored",
}
"""The measures that most comparisons lack, and where each exists."""
OPTIONAL_COLUMNS = (*TERM_COLUMNS, *MEASURED_ONLY)
MEASURES = (*COLUMNS, *OPTIONAL_COLUMNS)

SHORT_NAMES = {
    "energy": "energy_j",
    "penalty": "blocking_energy_j",
    "throughput": "throughput_mbps",
    **{measure.title: measure.share or measure.name for measure in features.MEASURES},
}
"""What figures also take for some columns."""
OTHER_COLUMNS = ("policy", "run", "seed", "kind", "error")
TAKEN_NAMES = (*MEASURES, *SHORT_NAMES, *OTHER_COLUMNS, "objective")

POLICY, CLAIRVOYANT, BOUND = "policy", "clairvoyant", "bound"
"""The kinds of rows. A label is the user's own, and so says nothing of the kind."""
_MARKS = {POLICY: "", CLAIRVOYANT: " (clairvoyant)", BOUND: " (lower bound)"}


def measure(row: Row, column: str) -> Any:
    """None where there is no such figure. An episode that was played without a cost spent 0."""
    if column not in MEASURES:
        return row.get("measures", {}).get(column)
    played = row.get("decisions") is not None
    return row.get(column, 0.0 if played and column in TERM_COLUMNS else None)


def mean_of_runs(runs: Sequence[Row]) -> Row:
    """One episode's row for a policy that stands for several, such as those of training seeds."""
    for number, run in enumerate(runs):
        if "error" in run:
            return {"seed": run["seed"], "error": f"run {number}: {run['error']}"}

    def mean(column: str) -> float | None:
        values = [measure(run, column) for run in runs]
        return None if None in values else math.fsum(values) / len(values)

    row = {name: value for run in runs for name, value in run.items()}
    row |= {column: mean(column) for column in MEASURES if column in row}
    if "measures" in row:
        row["measures"] = {name: mean(name) for name in row["measures"]}
    return row | {"runs": list(runs)}


def marked(label: str, kind: str) -> str:
    """The label as people are shown it."""
    return label + _MARKS[kind]
