"""The columns that one moment leaves for the next."""

import math

from escc_env.compiling.decorators import helper
from escc_env.engine.state import widened
from escc_solvers.bounding.workspace import Workspace
from escc_solvers.static.assignment import Problem, is_allowed, layer_of, share_time
from escc_solvers.static.exact.simplex import reduced_cost


@helper
def restore_columns(space: Workspace, problem: Problem, pairs: int) -> None:
    """Start the pool with the slacks and the shelved columns, less the pairs that cannot stay."""
    pool, shelf, memory = space.ascent.pool, space.ascent.shelf, space.memory[0]
    before, options = memory.shelved_pairs, problem.useful.shape[2]
    column = pairs + options + len(problem.bandwidth)
    for row in range(column):
        pool.rows[row], pool.start[row + 1], pool.cost[row] = row, row + 1, 0.0
    for kept in range(shelf.size[0]):
        start, stop, at = shelf.start[kept], shelf.start[kept + 1], pool.start[column]
        k, count = shelf.rows[start] - before - options, 0
        for entry in range(start + 1, stop, 2):
            i, option = widened(shelf.rows[entry]), shelf.rows[entry + 1] - before
            if not space.slots[i].changed and is_allowed(problem, i, k, option):
                problem.work[count] = problem.curves[layer_of(problem, k), i, option]
                pool.rows[at + 2 * count + 1], pool.rows[at + 2 * count + 2] = i, pairs + option
                count += 1
        cost = shelf.cost[kept]
        if memory.relinked or 2 * count + 1 < stop - start:
            cost = share_time(problem.work, count, problem.bandwidth[k], problem.frames)
        if count and cost < math.inf:
            pool.rows[at], pool.cost[column] = pairs + options + k, cost
            column += 1
            pool.start[column] = at + 2 * count + 1
    pool.size[0] = column


@helper
def shelve_columns(space: Workspace, pairs: int, rows: int, limit_w: float) -> None:
    """Keep the columns that are within `limit_w` of entering the basis, in half of the room."""
    pool, shelf, memory, kept = space.ascent.pool, space.ascent.shelf, space.memory[0], 0
    for column in range(rows, pool.size[0]):
        start, stop, at = pool.start[column], pool.start[column + 1], shelf.start[kept]
        fits = 2 * kept < len(shelf.cost) and 2 * (at + stop - start) < len(shelf.rows)
        if fits and reduced_cost(pool, column, space.ascent.trial) < limit_w:
            for entry in range(start, stop):
                shelf.rows[at + entry - start] = pool.rows[entry]
            shelf.cost[kept], shelf.start[kept + 1] = pool.cost[column], at + stop - start
            kept += 1
    shelf.size[0], memory.shelved_pairs, memory.relinked = kept, pairs, False
    for i in range(pairs):
        space.slots[i].changed = False
