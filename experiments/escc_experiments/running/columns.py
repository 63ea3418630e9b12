"""What is recorded of one episode."""

from typing import Any

from escc_env import features
from escc_env.fields.terms import OPTIONAL_TERMS

Row = dict[str, Any]
"""`seed`, and those of `MEASURES`, `kind` and `team` that apply; or `seed` and an `error`."""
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


MEASURED_ONLY = {
    column: f"with {feature.words}; {feature.advice or f'set {feature.fields[0]}'}"
    for measure, feature in features.MEASURES.items()
    for column in columns_of(measure)
} | {
    "decision_time_s": "in results that an earlier release stored",
}
"""The measures that most comparisons lack, and where each exists."""
OPTIONAL_COLUMNS = (*TERM_COLUMNS, *MEASURED_ONLY)
MEASURES = (*COLUMNS, *OPTIONAL_COLUMNS)

POLICY, CLAIRVOYANT, BOUND = "policy", "clairvoyant", "bound"
"""The kinds of rows. A label is the user's own, and so says nothing of the kind."""
_MARKS = {POLICY: "", CLAIRVOYANT: " (clairvoyant)", BOUND: " (lower bound)"}


def measure(row: Row, column: str) -> Any:
    """None where there is no such figure. An episode that was played without a cost spent 0."""
    played = row.get("decisions") is not None
    return row.get(column, 0.0 if played and column in TERM_COLUMNS else None)


def marked(label: str, kind: str) -> str:
    """The label as people are shown it."""
    return label + _MARKS[kind]
