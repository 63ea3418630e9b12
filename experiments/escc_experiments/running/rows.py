"""Getting each policy's row for every episode: from the journal, or else by fitting and playing."""

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

from escc_agents.general import checked_options, fit_general
from escc_env import InputError
from escc_env.replaying import distinct_episodes
from escc_env.support.digests import digest
from escc_env.support.errors import printable, show
from escc_experiments.running.columns import BOUND, Row
from escc_experiments.running.episodes import BATCH, Asked, play_episodes
from escc_experiments.running.journal import Journal
from escc_experiments.running.named_policies import (
    NamedPolicy,
    choosing_together,
    name_of,
    options_of,
)
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers
from escc_experiments.running.workers.tasks import DIED_TWICE
from escc_solvers.policies.tuned import Fit, fit_tuned

_BOUNDS = 32


@dataclasses.dataclass(eq=False)
class Cell:
    point: dict[str, Any]
    """The swept values, with files known by their content."""
    asked: Asked
    policy: NamedPolicy
    terms: dict[str, Any] = dataclasses.field(default_factory=dict)
    """What sets the policy apart, for `Comparison.terms`."""
    run: str = ""
    """Stands for the user's code, if any takes part: the run that first played with it."""
    rows: dict[int, Row] = dataclasses.field(default_factory=dict)
    """What is known so far, by seed."""

    @property
    def runs_users_code(self) -> bool:
        policy = self.policy
        return bool(
            policy.users_code or policy.users_futures or policy.measures or self.asked.by_function
        )

    @property
    def seeds(self) -> range:
        """Those to play. A policy that draws nothing would only repeat itself on a network."""
        networks = None if self.policy.draws else distinct_episodes(self.asked.scenario)
        return self.asked.seeds[:networks]

    def row_for_each_seed(self) -> list[Row]:
        played = self.seeds
        return [
            self.rows[played[n % len(played)]] | {"seed": seed}
            for n, seed in enumerate(self.asked.seeds)
        ]

    @functools.cached_property
    def name(self) -> str:
        return f"{json.dumps(self.point, sort_keys=True)} {self.policy.label}"

    @functools.cached_property
    def _measured(self) -> str:
        names = list(self.policy.measures or ())
        return digest(json.dumps(names).encode())[-16:] if names else ""

    def key(self, seed: int) -> str:
        version = self._measured + self.policy.fingerprint + self.run
        return f"{self.name} {version} {self.asked.name(seed)}"

    def parts_to_play(self) -> list[list[int]]:
        """The seeds of each task. A policy that takes no batches is saved after each episode."""
        seeds = [seed for seed in self.seeds if seed not in self.rows]
        size = _BOUNDS if self.policy.is_bound else BATCH if self.policy.batched else 1
        return [seeds[at : at + size] for at in range(0, len(seeds), size)]

    def task(self, seeds: Sequence[int]) -> Callable[[], list[Row]]:
        return functools.partial(play_episodes, self.policy, self.asked.part(seeds), seeds)


def fit(cell: Cell, journal: Journal, progress: bool) -> None:
    """Have the cell's policy play its fit, if it needs one: the stored one, or else a new one."""
    policy, scenario, seeds = cell.policy, cell.asked.scenario, cell.asked.seeds
    if policy.fitted is None:
        return
    options, together = options_of(policy.spec), policy.chooses_together
    if (kind := name_of(policy.spec)) == "general":
        trust, seed = checked_options(options)
        make = functools.partial(fit_general, scenario, seed, trust=trust)
        version = f"general/{trust}/{policy.fingerprint}"
    else:  # a planner's seed is for its own search
        version, seed = "tuned", options.get("seed", 0) if kind == "tuned" else 0
        make = functools.partial(fit_tuned, scenario, seed, together=together)
    name = f"fit {json.dumps(cell.point, sort_keys=True)} {seed} {together}"
    run = journal.run_of([name]) if cell.asked.by_function else ""
    if (stored := journal.records.get(key := f"{name} {version}{run} {cell.asked.digest}")) is None:
        with progress_bar(f"trials to fit {kind}", progress) as report:
            stored = make(report=report).to_dict()
        journal.add({key: stored})
    found = Fit.from_dict(stored)
    if max(seeds.start, found.seeds.start) < min(seeds.stop, found.seeds.stop):
        raise InputError(
            f"seed: {kind} is fitted on seeds {found.seeds[0]} to {found.seeds[-1]}, so it cannot "
            "be scored on them; score on test seeds, which start at 0"
        )
    if kind in ("tuned", "general"):
        cell.terms["fit"] = stored
    cell.policy = policy._replace(
        factory=functools.partial(policy.fitted, found),
        fingerprint=digest(json.dumps([stored, policy.fingerprint], sort_keys=True).encode()),
    )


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
    if "error" in row:
        return f"fails ({row['error']})"
    measures = "".join(
        f" with {name} {value:.9g}" for name, value in row.get("measures", {}).items()
    )
    return f"spends {row['energy_j']:.9g} J{measures}"


def _agree(there: Row, here: Row) -> bool:
    a, b = ([row.get("energy_j", -1), *row.get("measures", {}).values()] for row in (there, here))
    return all(math.isclose(x, y, rel_tol=1e-9) for x, y in zip(a, b))


def _check_against_this_process(cell: Cell, seeds: list[int], theirs: list[Row]) -> None:
    if theirs[0].get("error") == DIED_TWICE:  # it would kill this process too
        return
    for there, here in zip(theirs, cell.task(seeds)()):
        if not _agree(there, here):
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
    if not users and workers != Workers():  # the measures are then the only code to compare
        _open([cell for cell in cells if cell.policy.measures][:1], journal, workers, progress)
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
