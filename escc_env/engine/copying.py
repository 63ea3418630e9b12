"""Copying an episode from one row of a batch to another."""

from typing import Any

import numpy as np

from escc_env.compiling.decorators import helper, inline, macro
from escc_env.compiling.intrinsics import copy_bytes
from escc_env.engine.state import VACANT, Batch, Placements, widened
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


@inline
def copy_placements(old: Batch | Placements, a: int, new: Batch | Placements, b: int) -> None:
    peak = widened(old.episode[a].peak)
    _copy_all(old.episode, a, new.episode, b)
    _copy_all(old.channels, a, new.channels, b)
    _copy_first(old.relays, a, new.relays, b, old.relays.shape[1])
    _copy_all(old.mask, a, new.mask, b)
    _copy_all(old.channel_rows, a, new.channel_rows, b)
    _copy_first(old.pairs, a, new.pairs, b, peak)
    _copy_first(old.curves, a, new.curves, b, peak)


@helper
def copy_episode(old: Batch, a: int, new: Batch, b: int) -> None:
    """Copy row `a` of one batch to row `b` of another that has room for it. The entry stays."""
    peak, entry = widened(old.episode[a].peak), new.episode[b].entry
    for slot in range(peak, new.episode[b].peak):
        new.queue[b, slot], new.pairs[b, slot].status = slot, VACANT
    copy_placements(old, a, new, b)
    new.episode[b].entry = entry
    _copy_all(old.option_open, a, new.option_open, b)
    _copy_first(old.queue, a, new.queue, b, peak)
    _copy_first(old.links, a, new.links, b, peak)
    _copy_first(old.pair_open, a, new.pair_open, b, peak)
    _copy_first(old.nodes, a, new.nodes, b, old.relays.shape[1] + 2 * peak)
    _copy_first(old.slow, a, new.slow, b, peak)
    _copy_first(old.scatter, a, new.scatter, b, peak)
    _copy_all(old.clocks, a, new.clocks, b)
    _copy_first(old.true_relays, a, new.true_relays, b, old.relays.shape[1])
    _copy_first(old.true_links, a, new.true_links, b, peak)
    _copy_first(old.true_nodes, a, new.true_nodes, b, old.relays.shape[1] + 2 * peak)
    _copy_first(old.true_slow, a, new.true_slow, b, peak)
    _copy_first(old.true_scatter, a, new.true_scatter, b, peak)
