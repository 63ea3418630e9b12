"""Anytime search, and the choice between it and a proof."""

import math
import time

from escc_solvers.static.exact.relaxation import table_bytes
from escc_solvers.static.exact.tree import run_tree
from escc_solvers.static.instance import copy_of
from escc_solvers.static.pooled import start_from_market
from escc_solvers.static.progress import Progress

_HOT, _COLD = 3e-3, 1e-5
_SLICE_S = 0.1
"""How long one compiled call may take, and so how late Ctrl-C can be noticed."""
_MOST_MOVES_PER_PAIR = 30_000
_MOST_TABLE_BYTES = 2**29


def _run_annealing(progress: Progress) -> None:
    """Bound by the pooled relaxation, pack its solution into the channels, and anneal that.

    Each run is four times as long as the one before, and the last one fills the time left.
    """
    instance = progress.instance
    start_from_market(progress, precision=1e-5)
    moves, per_second = 100 * instance.pairs, 1e7 / (instance.pairs + 10)
    while not progress.finished and moves <= _MOST_MOVES_PER_PAIR * instance.pairs:
        now, done = copy_of(progress.best), 0.0
        while done < 1 and not progress.finished:
            to_do = min((1 - done) * moves, 0.97 * per_second * progress.seconds_left) + 1
            count = math.ceil(min(to_do, per_second * _SLICE_S))
            reached = 1.0 if count >= to_do else done + (1 - done) * count / to_do
            heat = [_HOT * (_COLD / _HOT) ** part for part in (done, reached)]
            started = time.perf_counter()
            progress.offer(now, count, (heat[0], heat[1]))
            per_second, done = count / (time.perf_counter() - started), reached
        moves *= 4


def run_search(progress: Progress) -> None:
    """Anneal; with time to spare, tighten the bound by column generation."""
    _run_annealing(progress)
    if table_bytes(progress.instance) <= _MOST_TABLE_BYTES:
        run_tree(progress, most_nodes=1)


def run_exact(progress: Progress) -> None:
    """Branch and price. A network whose tables would not fit is far past any proof: anneal it."""
    if table_bytes(progress.instance) <= _MOST_TABLE_BYTES:
        run_tree(progress)
    else:
        _run_annealing(progress)
