"""What is recorded of one episode."""

from typing import Any

from escc_env.lowlevel.episodes import OPTIONAL_TERMS

Row = dict[str, Any]
"""`seed`, and those of `MEASURES` and `kind` that apply; or `seed` and an `error`."""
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
    "decision_time_s",
    "bound_j",
    "cut_short",
)
TERM_COLUMNS = {term.column or term.name: term for term in OPTIONAL_TERMS}
"""Shown only where a scenario has these costs, so other scenarios' files keep their columns."""
MEASURES = (*COLUMNS, *TERM_COLUMNS)

POLICY, CLAIRVOYANT, BOUND = "policy", "clairvoyant", "bound"
"""The kinds of rows. A label is the user's own, and so says nothing of the kind."""
_MARKS = {POLICY: "", CLAIRVOYANT: " (clairvoyant)", BOUND: " (lower bound)"}


def measure(row: Row, column: str) -> Any:
    """None where there is no such figure. An episode that was played without a cost spent 0."""
    was_played = row.get("decisions") is not None
    return row.get(column, 0.0 if column in TERM_COLUMNS and was_played else None)


def marked(label: str, kind: str) -> str:
    """The label as people are shown it."""
    return label + _MARKS[kind]
