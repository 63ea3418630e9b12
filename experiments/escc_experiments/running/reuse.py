"""Whether a policy's stored episodes are still its own.

No reading of code can tell that: a policy may depend on any model, import or file. So some of the
episodes are played again, and the rest are trusted only if these come out the same.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from escc_experiments.running.cells import Cell
from escc_experiments.running.columns import COLUMNS, FURTHER, Row
from escc_experiments.running.journal import Journal

Work = Sequence[tuple[Cell, list[int]]]
_CHECKED = "checked:"
_LEAST_REPLAYS, _ONE_IN = 8, 10
_OUTCOME = [column for column in (*COLUMNS, *FURTHER) if column != "decision_time_s"]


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


def _stored(cell: Cell, version: str, journal: Journal) -> dict[int, Row]:
    """The first release named versions by a digest of code, which stays within the new name."""
    keys = (
        (seed, cell.key(seed, v))
        for v in (version.removeprefix(_CHECKED), version)
        for seed in cell.episodes
    )
    return {seed: journal.records[key] for seed, key in keys if key in journal.records}


def _sample(cell: Cell, stored: Iterable[int]) -> list[list[int]]:
    """Tasks at equal steps through the stored episodes."""
    parts = cell.parts(sorted(stored))
    count = max(1 if cell.policy.batched else _LEAST_REPLAYS, math.ceil(len(parts) / _ONE_IN))
    return [
        parts[n]
        for n in np.unique(np.linspace(0, len(parts) - 1, count).round().astype(int))
        if parts
    ]


def settle_version(
    cells: Sequence[Cell], journal: Journal, play: Callable[[Work], list[list[Row]]]
) -> None:
    """Give one policy's cells the stored version if it still behaves so, or else a new one."""
    fingerprint, latest = cells[0].policy.fingerprint, _latest_version(cells, journal)
    version = f"{_CHECKED}{fingerprint}{secrets.token_hex(6)}"
    if latest is not None and fingerprint in latest:
        latest = _CHECKED + latest.removeprefix(_CHECKED)
        stored = {cell: _stored(cell, latest, journal) for cell in cells}
        work = [(cell, part) for cell in cells for part in _sample(cell, stored[cell])]
        replayed = [(cell, row) for (cell, _), rows in zip(work, play(work)) for row in rows]
        if all(same_outcome(row, stored[cell][row["seed"]]) for cell, row in replayed):
            version = latest
            for cell, rows in stored.items():
                journal.records |= {cell.key(seed, version): row for seed, row in rows.items()}
    for cell in cells:
        cell.version = version
