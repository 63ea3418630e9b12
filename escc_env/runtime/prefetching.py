"""A large batch outgrows the cache, so what the next environments need is loaded during this one.

The requests are spread over the step, since the processor stalls on too many at once. They change
no result.
"""

from typing import Any

import numpy as np

from escc_env.compiling.decorators import inline, macro, only_with
from escc_env.compiling.intrinsics import prefetch
from escc_env.engine.actions import NONE, placement_of
from escc_env.engine.state import Batch, layout_of, widened
from escc_env.support.aliases import Array

_LINE = 64
_EPISODE_LINES = 6
"""Those that the columns before `next_open_s` can touch."""


@macro
def _row(array: Array, index: int) -> Any:
    """A row's address."""
    return np.int64(array.ctypes.data) + index * array.strides[0]


@inline
def _fetch(address: int, lines: int) -> None:
    """Start loading cache lines. Going past an array's end is harmless, and cheaper than a test."""
    for line in range(lines):
        prefetch(address + line * _LINE)


@inline
def _fetch_bytes(address: int, size: int) -> None:
    for start in range(0, min(size, 32 * _LINE), 4 * _LINE):
        _fetch(address + start, 4)


@inline
def fetch_pairs(batch: Batch, env: int, stop: int) -> None:
    """The first rows say which slots matter, so they come a turn earlier."""
    _fetch(_row(batch.episode, env + 2), _EPISODE_LINES)
    _fetch(_row(batch.queue, env + 2), 2)
    if env + 1 < stop:
        size = batch.episode[env + 1].peak * batch.pairs.itemsize
        _fetch_bytes(_row(batch.pairs, env + 1), size)


@inline
def fetch_curves(batch: Batch, env: int, stop: int) -> None:
    if env + 1 < stop:
        size = (batch.episode[env + 1].peak + 1) * batch.curves.itemsize
        _fetch_bytes(_row(batch.curves, env + 1), size)


@inline
def fetch_links(batch: Batch, env: int, stop: int, orders: Array) -> None:
    """The relays, and the links of the pair to be placed and of the one to be offered after it."""
    _fetch(_row(batch.relays, env + 1), 13)
    if env + 1 == stop:
        return
    if batch.cross.shape[1]:
        fetch_crossings(batch, env + 1)
    _fetch(_row(batch.clock, env + 1), int(orders[env + 1] < 0))  # only a restart reads it
    episode, queue, links = batch.episode[env + 1], batch.queue[env + 1], batch.links[env + 1]
    _fetch(_row(links, episode.request), 4)
    if links.shape[1] > 1:
        k = placement_of(layout_of(batch), orders[env + 1])[0]
        _fetch(_row(links[episode.request], 1 + k), 4)
    if episode.current == NONE:
        _fetch(_row(links, queue[min(episode.present, len(queue) - 1)]), 4)
    else:
        _fetch_bytes(_row(links, episode.following), links.strides[0] + _LINE)
        _fetch(_row(batch.savings, env + 1), 9)
        _fetch(_row(batch.episode, env + 2) + _EPISODE_LINES * _LINE, 1)


@only_with("interference")
def fetch_crossings(batch: Batch, env: int) -> None:
    """Under interference a step reads every pair's links and places."""
    peak = widened(batch.episode[env].peak)
    _fetch(
        _row(batch.nodes, env), (batch.relays.shape[1] + 2 * peak) * batch.nodes.itemsize // _LINE
    )
    if batch.links.shape[2] == 1:
        _fetch(_row(batch.links, env), peak * batch.links.strides[1] // _LINE)
        _fetch(_row(batch.cross, env), peak * peak * batch.cross.strides[1] // _LINE)


@inline
def fetch_channels(batch: Batch, env: int) -> None:
    _fetch(_row(batch.channels, env + 1), 10)
    _fetch(_row(batch.channel_rows, env + 1), 5)
    _fetch(_row(batch.mask, env + 1), 2)
