"""Copying an episode from one row of a batch to another."""

from typing import Any

import numpy as np

from escc_env.compiling.decorators import helper, inline, macro, written
from escc_env.compiling.intrinsics import copy_bytes
from escc_env.engine.state import HELD, VACANT, Batch, Rows, widened
from escc_env.support.aliases import Array


@macro
def _copy_row(old: Array, a: int, new: Array, b: int, size: int) -> None:
    start: Any = np.int64(old.ctypes.data)
    end: Any = np.int64(new.ctypes.data)
    copy_bytes(start + a * old.strides[0], end + b * new.strides[0], size)


@inline
def _copy_all(old: Array, a: int, new: Array, b: int) -> None:
    _copy_row(old, a, new, b, old.strides[0])


@inline
def _copy_first(old: Array, a: int, new: Array, b: int, rows: int) -> None:
    """Optional tables may be empty, or of another width, in a batch that does not use them."""
    if old.size and new.size and old.strides[1] == new.strides[1]:
        _copy_row(old, a, new, b, rows * old.strides[1])


def _copying(name: str, placed: bool) -> Any:
    """A function that copies the rows in use of those arrays that are `placed`, or of the rest."""
    rows = {
        Rows.SLOTS: "peak",
        Rows.CROSSINGS: "peak * peak",
        Rows.CHANNELS: "old.channels.shape[1]",
        Rows.RELAYS: "old.relays.shape[1]",
        Rows.ARRIVALS: "min(old.episode[a].arrived, old.tallies.shape[1], new.tallies.shape[1])",
        Rows.NODES: "old.relays.shape[1] + 2 * peak",
    }
    lines = ["(old, a, new, b):", "peak = widened(old.episode[a].peak)"]
    for array, held in HELD.items():
        if held.placed == placed and held.rows is Rows.ALL:
            lines.append(f"_copy_all(old.{array}, a, new.{array}, b)")
        elif held.placed == placed and held.rows in rows:
            lines.append(f"_copy_first(old.{array}, a, new.{array}, b, {rows[held.rows]})")
    return inline(written(name, "\n    ".join(lines), globals()))


copy_placements = _copying("copy_placements", placed=True)
_copy_the_rest = _copying("_copy_the_rest", placed=False)


@helper
def copy_episode(old: Batch, a: int, new: Batch, b: int) -> None:
    """Copy row `a` of one batch to row `b` of another that has room for it. The entry stays."""
    entry = new.episode[b].entry
    for slot in range(widened(old.episode[a].peak), new.episode[b].peak):
        new.queue[b, slot], new.pairs[b, slot].status = slot, VACANT
    copy_placements(old, a, new, b)
    _copy_the_rest(old, a, new, b)
    new.episode[b].entry = entry
