"""Comparisons as flat records, for `episodes.csv` and pandas."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from escc_env.lowlevel.episodes import FeaturesInUse
from escc_experiments.running.columns import COLUMNS, POLICY, TERM_COLUMNS, Row, measure

if TYPE_CHECKING:
    from escc_experiments.comparison import Comparison


def costs_in_use(comparison: "Comparison") -> list[str]:
    """The columns of the optional terms that apply."""
    used = FeaturesInUse.of(comparison.scenario, swept=comparison.point).terms
    return [column for column, term in TERM_COLUMNS.items() if term in used]


def _records(comparison: "Comparison", costs: Sequence[str]) -> Iterator[Row]:
    for name, rows in comparison.rows.items():
        shared = {**comparison.point, "policy": name, "kind": comparison.kind(name)}
        shared["objective"] = comparison.scenario.objective
        for row in rows:
            yield row | shared | {cost: measure(row, cost) for cost in costs}


def records_of(comparisons: Sequence["Comparison"]) -> tuple[list[str], Iterator[Row]]:
    """The columns, and a record for each policy and episode. Those that may be absent come last."""
    costs = [cost for cost in TERM_COLUMNS if any(cost in costs_in_use(c) for c in comparisons)]
    columns = [*comparisons[0].point, "policy", "seed", *COLUMNS, *costs]
    if "objective" not in columns and any(c.scenario.objective != "power" for c in comparisons):
        columns.append("objective")
    if any(c.kind(name) != POLICY for c in comparisons for name in c.rows):
        columns.append("kind")
    return columns, (record for c in comparisons for record in _records(c, costs))
