"""Getting every episode's row: from the journal where it can be trusted, or else by playing."""

import contextlib
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

from escc_env import InputError
from escc_env.support.errors import printable, show
from escc_experiments.running.asked import BATCH
from escc_experiments.running.cells import Cell
from escc_experiments.running.columns import BOUND, Row
from escc_experiments.running.fits import fit
from escc_experiments.running.journal import Journal
from escc_experiments.running.named_policies import choosing_together
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers
from escc_experiments.running.workers.tasks import DIED_TWICE

Work = Sequence[tuple[Cell, list[int]]]
_ROUNDING = 1e-7
_COMPARED = 2
"""Tasks of a user's policy that are played both here and by workers. The second shows what the
policy carries from one episode to the next."""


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


def _work_left(cells: Sequence[Cell]) -> Work:
    return [(cell, part) for cell in cells for part in cell.parts_to_play()]


def _take_stored(cells: Sequence[Cell], journal: Journal) -> None:
    """Nothing can tell whether a user's code has changed, so its rows are tied to their run."""
    for label in dict.fromkeys(cell.policy.label for cell in cells):
        own = [cell for cell in cells if cell.policy.label == label]
        run = journal.run_of({cell.name for cell in own})
        for cell in own:
            cell.run = run if cell.runs_users_code else ""
            cell.rows = journal.found((seed, cell.key(seed)) for seed in cell.seeds)


def _keep(cell: Cell, rows: list[Row], journal: Journal) -> None:
    """Failures are not journalled, so a rerun tries them again."""
    cell.rows.update({row["seed"]: row for row in rows})
    if journal.is_stored:
        journal.add({cell.key(row["seed"]): row for row in rows if "error" not in row})


def _outcome(row: Row) -> str:
    return f"fails ({row['error']})" if "error" in row else f"spends {row['energy_j']:.9g} J"


def _check_against_this_process(cell: Cell, seeds: list[int], theirs: list[Row]) -> None:
    if theirs[0].get("error") == DIED_TWICE:  # it would kill this process too
        return
    for there, here in zip(theirs, cell.task(seeds)()):
        if not math.isclose(there.get("energy_j", -1), here.get("energy_j", -1), rel_tol=1e-9):
            message = (
                f"policy {show(cell.policy.label)}: on seed {here['seed']} it {_outcome(there)} in "
                f"a worker, but {_outcome(here)} in this process. Import its modules at the top of "
                "its file, draw from numpy.random, and carry nothing from one episode to the next; "
                "or leave out jobs and scheduler"
            )
            raise InputError(printable(message))


def _open(cells: Sequence[Cell], journal: Journal, workers: Workers, progress: bool) -> None:
    """Play a little of each of the user's policies first, so that a refusal comes at once."""
    spread, work = workers != Workers(), list[tuple[Cell, list[int]]]()
    for label in dict.fromkeys(cell.policy.label for cell in cells):
        left = _work_left([cell for cell in cells if cell.policy.label == label])
        work += left[: _COMPARED if spread else 1]
    played: dict[int, list[Row]] = {}
    with progress_bar("first episodes", progress and bool(work)) as report:
        for index, rows in _outcomes(work, workers):
            played[index] = rows
            report(len(played), len(work))
    for index, (cell, part) in enumerate(work if spread else ()):
        _check_against_this_process(cell, part, played[index])
    for index, (cell, _) in enumerate(work):
        _keep(cell, played[index], journal)


def _match_teams(cells: Sequence[Cell]) -> None:
    """A team's pairs choose together, so beside one the baselines' do too."""
    teams = {c.policy.label for c in cells if any(row.get("team") for row in c.rows.values())}
    for cell in cells:
        if cell.asked.scenario.review_interval_s is not None:
            if teams:
                cell.policy = choosing_together(cell.policy)
            if cell.policy.label in teams or cell.policy.chooses_together:
                cell.terms["together"] = True


def collect_rows(cells: Sequence[Cell], journal: Journal, workers: Workers, progress: bool) -> None:
    """Fill in the cells' rows."""
    users = [cell for cell in cells if cell.policy.users_code]
    _take_stored(users, journal)
    _open(users, journal, workers, progress)
    _match_teams(cells)
    for cell in cells:
        fit(cell, journal, progress)
    _take_stored([cell for cell in cells if not cell.policy.users_code], journal)
    work = sorted(_work_left(cells), key=lambda task: (task[1][0] - task[0].seeds[0]) // BATCH)
    due = sum(len(cell.seeds) for cell in cells)
    with (
        progress_bar("episodes", progress) as report,
        contextlib.closing(_outcomes(work, workers)) as outcomes,
    ):
        report(done := due - sum(len(part) for _, part in work), due)
        for index, rows in outcomes:
            _keep(work[index][0], rows, journal)
            report(done := done + len(rows), due)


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
