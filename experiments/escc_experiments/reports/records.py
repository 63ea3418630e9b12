"""Comparisons as flat records, for `episodes.csv` and pandas."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from escc_experiments.running.columns import COLUMNS, FURTHER, POLICY, Row, measure

if TYPE_CHECKING:
    from escc_experiments.comparison import Comparison

_CAUSES = {
    "circuit_energy_j": ("circuit_power_w",),
    "move_energy_j": ("switch_energy_j", "review_interval_s"),
}


def costs_in_use(comparison: "Comparison") -> list[str]:
    """The further columns that apply. A swept field counts, so that all points have the same."""
    scenario, point = comparison.scenario, comparison.point
    return [c for c in FURTHER if any(getattr(scenario, f) or f in point for f in _CAUSES[c])]


def _records(comparison: "Comparison", costs: Sequence[str]) -> Iterator[Row]:
    for name, rows in comparison.rows.items():
        shared = {**comparison.point, "policy": name, "kind": comparison.kind(name)}
        shared["objective"] = comparison.scenario.objective
        for row in rows:
            yield row | shared | {cost: measure(row, cost) for cost in costs}


def records_of(comparisons: Sequence["Comparison"]) -> tuple[list[str], Iterator[Row]]:
    """The columns, and a record for each policy and episode. Those that may be absent come last."""
    costs = [cost for cost in FURTHER if any(cost in costs_in_use(c) for c in comparisons)]
    columns = [*comparisons[0].point, "policy", "seed", *COLUMNS, *costs]
    if "objective" not in columns and any(c.scenario.objective != "power" for c in comparisons):
        columns.append("objective")
    if any(c.kind(name) != POLICY for c in comparisons for name in c.rows):
        columns.append("kind")
    return columns, (record for c in comparisons for record in _records(c, costs))
