"""Getting every episode's row: from the journal where it can be trusted, or else by playing."""

import contextlib
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

from escc_env.lowlevel.inputs import printable
from escc_experiments.running.asked import BATCH
from escc_experiments.running.cells import Cell
from escc_experiments.running.columns import BOUND, Row
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import Report
from escc_experiments.running.reuse import Work, reuse, same_outcome
from escc_experiments.running.workers import WorkerLostError, Workers

_ROUNDING = 1e-7


class _Tasks(Sequence[Callable[[], list[Row]]]):
    """Each is made when its turn comes, since it may hold many networks."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def __len__(self) -> int:
        return len(self._work)

    def __getitem__(self, index: Any) -> Any:
        cell, part = self._work[index]
        return cell.task(part)


def _outcomes(work: Work, workers: Workers) -> Generator[tuple[int, list[Row]], None, None]:
    with contextlib.closing(workers.run(_Tasks(work))) as outcomes:
        for index, rows in outcomes:
            if isinstance(rows, WorkerLostError):
                rows = [{"seed": seed, "error": str(rows)} for seed in work[index][1]]
            yield index, rows


def _check_workers(cell: Cell, seeds: list[int], rows: list[Row]) -> None:
    """A worker imports the user's module afresh, and so misses what was set on it since."""
    if not all(map(same_outcome, rows, cell.task(seeds)())):
        message = (
            f"policy {cell.policy.label!r} plays differently in a worker than in this process; "
            "it depends on something that was set after its module's import, or on a random "
            "generator that is not seeded. The results are the workers'"
        )
        warnings.warn(printable(message), stacklevel=5)


def collect_rows(cells: Sequence[Cell], journal: Journal, workers: Workers, report: Report) -> None:
    """Fill in the cells' rows. Failures are not journalled, so a rerun tries them again."""
    for label in dict.fromkeys(cell.policy.label for cell in cells):
        reuse(
            [cell for cell in cells if cell.policy.label == label],
            journal,
            lambda work: [rows for _, rows in sorted(_outcomes(work, workers))],
        )
    work = [
        (cell, part)
        for cell in cells
        for part in cell.parts([seed for seed in cell.asked.seeds if seed not in cell.rows])
    ]
    work.sort(key=lambda task: (task[1][0] - task[0].asked.seeds[0]) // BATCH)
    due = sum(len(cell.asked.seeds) for cell in cells)
    report(done := due - sum(len(part) for _, part in work), due)
    examples: dict[str, tuple[Cell, list[int], list[Row]]] = {}
    with contextlib.closing(_outcomes(work, workers)) as outcomes:
        for index, rows in outcomes:
            cell, part = work[index]
            cell.rows.update(zip(part, rows))
            if "error" not in rows[0]:
                if journal.is_stored:
                    journal.add(dict(zip(map(cell.key, part), rows)))
                if workers.jobs > 1 and cell.policy.users_code:
                    examples.setdefault(cell.policy.label, (cell, part, rows))
            report(done := done + len(part), due)
    for example in examples.values():
        _check_workers(*example)


def above_the_bound(rows: Mapping[str, Sequence[Row]]) -> dict[str, list[Row]]:
    """Each policy's rows, with a failure in place of any energy that the bound proves wrong."""
    bounds_j = [max(row.get("bound_j") or 0.0 for row in same) for same in zip(*rows.values())]

    def checked(row: Row, bound_j: float) -> Row:
        if row.get("energy_j", bound_j) >= bound_j * (1 - _ROUNDING) or row.get("kind") == BOUND:
            return row
        cause = (
            f"its {row['energy_j']:.6g} J lie under the proven bound of {bound_j:.6g} J, so they "
            "are not of the same episode and rules; if either was stored, use a new folder"
        )
        return {"seed": row["seed"], "error": cause}

    return {label: list(map(checked, own, bounds_j)) for label, own in rows.items()}
