"""What column generation starts from: the tables of priced costs, and the last moment's columns."""

import math

from escc_env.lowlevel.compiling import helper, inline
from escc_solvers.bounding.workspace import Workspace
from escc_solvers.static.assignment import Problem, is_allowed, layer_of, share_time
from escc_solvers.static.exact.pricing import GRID, RELATIVE_PRICES, Items, price_item
from escc_solvers.static.exact.simplex import reduced_cost

_DRIFT = 2.0
"""Tables are made again once the pooled price has changed by this factor."""


@inline
def _sort_by_worth(space: Workspace, pairs: int) -> None:
    order = space.columns.order
    for i in range(pairs):
        at = i
        while at and space.slots[order[at - 1]].worth < space.slots[i].worth:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i


@inline
def _follow_price(space: Workspace) -> None:
    memory = space.memory[0]
    if not memory.price / _DRIFT < memory.grid_price < memory.price * _DRIFT:
        memory.grid_price = memory.price
        for g in range(GRID):
            space.columns.items.prices[g] = memory.price * RELATIVE_PRICES[g]
        for i in range(len(space.columns.order)):
            space.slots[i].tabulated = False


@helper
def list_items(space: Workspace, problem: Problem, pairs: int) -> Items:
    """The useful options, dearest pair first, with their tables."""
    _follow_price(space)
    _sort_by_worth(space, pairs)
    pair, option, row, position, prices, table = space.columns.items
    count, options = 0, problem.useful.shape[2]
    for i in space.columns.order[:pairs]:
        for j in range(options):
            useful = False
            for layer in range(len(problem.useful)):
                useful |= problem.useful[layer, i, j]
            if useful:
                pair[count], option[count], row[count] = i, j, i * options + j
                if not space.slots[i].tabulated:
                    price_item(problem, i, j, prices, table[row[count]])
                count += 1
        space.slots[i].tabulated = True
    return Items(pair[:count], option[:count], row[:count], position[:pairs], prices, table)


@helper
def restore_columns(space: Workspace, problem: Problem, pairs: int) -> None:
    """Start the pool with the slacks and the shelved columns, less the pairs that cannot stay."""
    pool, shelf, memory = space.columns.pool, space.columns.shelf, space.memory[0]
    before, options = memory.shelved_pairs, problem.useful.shape[2]
    column = pairs + options + len(problem.bandwidth)
    for row in range(column):
        pool.rows[row], pool.start[row + 1], pool.cost[row] = row, row + 1, 0.0
    for old in range(shelf.size[0]):
        start, stop, at = shelf.start[old], shelf.start[old + 1], pool.start[column]
        k, count = shelf.rows[start] - before - options, 0
        for entry in range(start + 1, stop, 2):
            i, option = shelf.rows[entry], shelf.rows[entry + 1] - before
            if not space.slots[i].changed and is_allowed(problem, i, k, option):
                problem.work[count] = problem.curves[layer_of(problem, k), i, option]
                pool.rows[at + 2 * count + 1], pool.rows[at + 2 * count + 2] = i, pairs + option
                count += 1
        cost = shelf.cost[old]
        if memory.relinked or 2 * count + 1 < stop - start:
            cost = share_time(problem.work, count, problem.bandwidth[k], 0)
        if count and cost < math.inf:
            pool.rows[at], pool.cost[column] = pairs + options + k, cost
            column += 1
            pool.start[column] = at + 2 * count + 1
    pool.size[0] = column


@helper
def shelve_columns(space: Workspace, pairs: int, rows: int, limit_w: float) -> None:
    """Keep the columns that are within `limit_w` of entering the basis, in half of the room."""
    pool, shelf, memory, kept = space.columns.pool, space.columns.shelf, space.memory[0], 0
    for column in range(rows, pool.size[0]):
        start, stop, at = pool.start[column], pool.start[column + 1], shelf.start[kept]
        fits = 2 * kept < len(shelf.cost) and 2 * (at + stop - start) < len(shelf.rows)
        if fits and reduced_cost(pool, column, space.columns.trial) < limit_w:
            for entry in range(start, stop):
                shelf.rows[at + entry - start] = pool.rows[entry]
            shelf.cost[kept], shelf.start[kept + 1] = pool.cost[column], at + stop - start
            kept += 1
    shelf.size[0], memory.shelved_pairs, memory.relinked = kept, pairs, False
    for i in range(pairs):
        space.slots[i].changed = False
