"""Getting every episode's row: from the journal where it can be trusted, or else by playing."""

import contextlib
import warnings
from collections.abc import Generator, Sequence

from escc_env.lowlevel.inputs import printable
from escc_experiments.running.cells import Cell
from escc_experiments.running.columns import Row
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import Report
from escc_experiments.running.reuse import Work, same_outcome, settle_version
from escc_experiments.running.workers import WorkerLostError, Workers


def _outcomes(work: Work, workers: Workers) -> Generator[tuple[int, list[Row]], None, None]:
    with contextlib.closing(workers.run([cell.task(part) for cell, part in work])) as outcomes:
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
        warnings.warn(printable(message), stacklevel=4)


def collect_rows(
    cells: Sequence[Cell], journal: Journal, workers: Workers, report: Report
) -> dict[str, Row]:
    """Every episode's row by its key. Failures are not journalled, so a rerun tries them again."""
    for label in dict.fromkeys(cell.policy.label for cell in cells if cell.policy.users_code):
        settle_version(
            [cell for cell in cells if cell.policy.label == label],
            journal,
            lambda work: [rows for _, rows in sorted(_outcomes(work, workers))],
        )
    work = [
        (cell, part)
        for cell in cells
        for part in cell.parts([s for s in cell.episodes if cell.key(s) not in journal.records])
    ]
    due = sum(len(cell.episodes) for cell in cells)
    report(done := due - sum(len(part) for _, part in work), due)
    failed: dict[str, Row] = {}
    examples: dict[str, tuple[Cell, list[int], list[Row]]] = {}
    with contextlib.closing(_outcomes(work, workers)) as outcomes:
        for index, rows in outcomes:
            cell, part = work[index]
            keyed = dict(zip(map(cell.key, part), rows))
            if "error" in rows[0]:
                failed |= keyed
            else:
                journal.add(keyed)
                if workers.jobs > 1 and cell.policy.users_code:
                    examples.setdefault(cell.policy.label, (cell, part, rows))
            report(done := done + len(part), due)
    for example in examples.values():
        _check_workers(*example)
    return failed | journal.records
