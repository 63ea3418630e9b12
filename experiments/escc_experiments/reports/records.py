"""Comparisons as flat records, for `episodes.csv` and pandas."""

from collections.abc import Iterator, Sequence

from escc_experiments.running.columns import COLUMNS, OPTIONAL_COLUMNS, POLICY, Row, measure
from escc_experiments.scores import Scores


def _records(comparison: Scores, optional: Sequence[str]) -> Iterator[Row]:
    for name, rows in comparison.rows.items():
        shared = {**comparison.point, "policy": name, "kind": comparison.kind(name)}
        shared["objective"] = comparison.scenario.objective
        for row in rows:
            yield row | shared | {column: measure(row, column) for column in optional}


def records_of(comparisons: Sequence[Scores]) -> tuple[list[str], Iterator[Row]]:
    """The columns, and a record for each policy and episode. Those that may be absent come last."""
    used = {column for comparison in comparisons for column in comparison.optional_columns}
    optional = [column for column in OPTIONAL_COLUMNS if column in used]
    columns = [*comparisons[0].point, "policy", "seed", *COLUMNS, *optional]
    if "objective" not in columns and any(c.scenario.objective != "power" for c in comparisons):
        columns.append("objective")
    if any(c.kind(name) != POLICY for c in comparisons for name in c.rows):
        columns.append("kind")
    return columns, (record for c in comparisons for record in _records(c, optional))
