"""Which stored episodes can stand for those that are asked for.

A built-in policy's can, where they were checked when they were played. No reading of code can tell
whether a user's policy is still the same: it may depend on any model, import or file. Nor does a
row that was not checked say what it is of. So of those, some are played again, and the rest are
trusted only if these come out the same.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from escc_experiments.running.cells import Cell
from escc_experiments.running.columns import MEASURES, Row
from escc_experiments.running.journal import Journal

Work = Sequence[tuple[Cell, list[int]]]
_CHECKED = "checked:"
_LEAST_REPLAYS, _ONE_IN = 8, 10
_OUTCOME = [column for column in MEASURES if column != "decision_time_s"]


def same_outcome(a: Row, b: Row) -> bool:
    if "error" in a | b or a.get("kind") != b.get("kind"):
        return False
    return all(
        a.get(c) == b.get(c) or math.isclose(a.get(c) or 0, b.get(c) or 0, rel_tol=1e-9)
        for c in _OUTCOME
    )


def _latest_version(cells: Sequence[Cell], journal: Journal) -> str | None:
    names = {cell.name for cell in cells}
    parts = (key.rsplit(" ", 2) for key in reversed(journal.records))
    return next((part[1] for part in parts if len(part) == 3 and part[0] in names), None)


def _unchecked(cell: Cell, journal: Journal) -> dict[int, Row]:
    """The first release named versions by a digest of code, which stays within the later name."""
    return journal.found(
        (seed, f"{cell.name} {version} {cell.asked.unchecked_name(seed)}")
        for version in (cell.version.removeprefix(_CHECKED), cell.version)
        for seed in cell.asked.seeds
    )


def _sample(cell: Cell, stored: Iterable[int]) -> list[list[int]]:
    """Tasks at equal steps through the stored episodes."""
    parts = cell.parts(sorted(stored))
    count = max(1 if cell.policy.batched else _LEAST_REPLAYS, math.ceil(len(parts) / _ONE_IN))
    return [
        parts[n]
        for n in np.unique(np.linspace(0, len(parts) - 1, count).round().astype(int))
        if parts
    ]


def reuse(cells: Sequence[Cell], journal: Journal, play: Callable[[Work], list[list[Row]]]) -> None:
    """Give one policy's cells their stored rows. A user's policy that has changed starts anew."""
    policy, doubtful = cells[0].policy, {}
    new = f"{_CHECKED}{policy.fingerprint}{secrets.token_hex(6)}"
    latest = _latest_version(cells, journal) if policy.users_code else None
    for cell in cells:
        if latest is not None and policy.fingerprint in latest:
            cell.version = _CHECKED + latest.removeprefix(_CHECKED)
        elif policy.users_code:
            cell.version = new
        checked = journal.found((seed, cell.key(seed)) for seed in cell.asked.seeds)
        cell.rows = {} if policy.users_code else checked
        stored = _unchecked(cell, journal) | checked
        doubtful[cell] = {seed: row for seed, row in stored.items() if seed not in cell.rows}
    work = [(cell, part) for cell in cells for part in _sample(cell, doubtful[cell])]
    replayed = [(cell, row) for (cell, _), rows in zip(work, play(work)) for row in rows]
    hold = all(same_outcome(row, doubtful[cell][row["seed"]]) for cell, row in replayed)
    for cell in cells:
        if hold:
            cell.rows |= doubtful[cell]
        elif policy.users_code:
            cell.version = new
