"""What is recorded of one episode."""

from typing import Any

from escc_env import Scenario
from escc_env.lowlevel.episodes import OPTIONAL_TERMS
from escc_env.lowlevel.inputs import network_at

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
OUTAGE_COLUMNS, BATTERY_COLUMNS = ("outage_s", "outage_share"), ("lifetime_s",)
"""Shown only where a scenario has levels of power, or batteries."""
OPTIONAL_COLUMNS = (*TERM_COLUMNS, *OUTAGE_COLUMNS, *BATTERY_COLUMNS)
MEASURES = (*COLUMNS, *OPTIONAL_COLUMNS)

POLICY, CLAIRVOYANT, BOUND = "policy", "clairvoyant", "bound"
"""The kinds of rows. A label is the user's own, and so says nothing of the kind."""
_MARKS = {POLICY: "", CLAIRVOYANT: " (clairvoyant)", BOUND: " (lower bound)"}


def measure(row: Row, column: str, scenario: Scenario) -> Any:
    """None where there is no such figure. An episode that was played without a cost spent 0."""
    if column in row or column not in OPTIONAL_COLUMNS or row.get("decisions") is None:
        return row.get(column)
    if column == "lifetime_s":  # no relay ran empty
        return (network_at(scenario, row["seed"]) or scenario).horizon_s
    return 0.0


def marked(label: str, kind: str) -> str:
    """The label as people are shown it."""
    return label + _MARKS[kind]
