"""Raising a moment's bound by column generation, within a box around the best duals so far.

Every bound is the Lagrangian one of some duals, so none relies on the box or the simplex. The rows
are those of `static/exact/master.py`.

A moment starts from the last one's prices and columns. It stops when another round promises less
than about 0.2%, and sooner in a short moment or after much work.
"""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.support.aliases import Record
from escc_solvers.bounding.workspace import (
    Ascent,
    Workspace,
    list_items,
    restore_columns,
    shelve_columns,
)
from escc_solvers.static.assignment import Problem
from escc_solvers.static.exact.pricing import price_channels
from escc_solvers.static.exact.sets import Items, Node, room_needed
from escc_solvers.static.exact.simplex import Basis, optimise, write_limits
from escc_solvers.static.market import most_worth

_CLOSE = 0.002
"""The least promise, as a part of the bound, that is worth another round in a usual moment."""
_USUAL_WORK = 10_000
"""For each layer. Each time that so many steps are spent, a round must promise that much more."""
_MOST_WORK = 300_000
_FIRST_BUDGET = 100
_FIRST_REACH = 0.06
"""Half the box's width, as a part of a dual plus a pair's mean cost."""
_WORTH_KEEPING = 0.03
_LONGEST_REST = 30


@inline
def _slack_basis(whole: Basis, pairs: int, rows: int) -> Basis:
    for r in range(rows):
        for i in range(rows):
            whole.inverse[r, i] = 0.0
        whole.columns[r], whole.inverse[r, r] = r, 1.0
    write_limits(whole.values[:rows], pairs, 1e-8)
    return Basis(whole.columns, whole.inverse, whole.values[:rows], whole.duals, whole.direction)


@inline
def _has_room(ascent: Ascent, pairs: int) -> bool:
    columns, entries = room_needed(ascent.pool, pairs, len(ascent.gains))
    return columns <= len(ascent.pool.cost) and entries <= len(ascent.pool.rows)


@inline
def _price(
    space: Workspace, problem: Problem, items: Items, unserved_w: float, close_w: float, budget: int
) -> tuple[float, int, bool]:
    """The bound at the trial duals, which are first made valid; then as `price_channels`."""
    ascent = space.ascent
    pairs, options, channels = len(items.position), problem.useful.shape[2], len(ascent.gains)
    duals, paid, size = ascent.trial[: pairs + options + channels], 0.0, 0.0
    for row in range(len(duals)):
        if row < pairs:
            duals[row] = min(max(duals[row], 0.0), most_worth(space.market, row, unserved_w))
        else:
            duals[row] = min(duals[row], 0.0) if pairs < row < pairs + options else 0.0
        paid, size = paid + duals[row], size + abs(duals[row])
    node = Node(problem.pair_open, ascent.any_option, ascent.no_relation, ascent.unrelated[:pairs])
    scratch, tolerance_w = ascent.scratch, 0.2 * close_w / channels
    gain_w, steps, finished = price_channels(
        problem, items, node, scratch, ascent.pool, duals, tolerance_w, budget, ascent.gains
    )
    return paid + gain_w - 1e-12 * size, steps, finished


@inline
def _solve_in_box(
    space: Workspace, basis: Basis, pairs: int, reach: float, mean_w: float, unserved_w: float
) -> tuple[float, int]:
    """Set the next trial duals. Returns the bound that they promise, and the steps taken."""
    ascent, rows = space.ascent, len(basis.values)
    floors = ascent.floors[: rows - len(ascent.gains)]
    for row in range(len(floors)):  # a slack's cost is the most that its row's dual can be
        centre = ascent.centre[row]
        width = reach * (abs(centre) + mean_w)
        highest = most_worth(space.market, row, unserved_w) if row < pairs else 0.0
        ascent.pool.cost[row], floors[row] = min(centre + width, highest), centre - width
    pivots = optimise(ascent.pool, basis, 1e-5 * mean_w, 20 * rows, ascent.promising, floors)
    promise_w = 0.0
    for row in range(rows):
        ascent.trial[row] = basis.duals[row]
        promise_w += basis.duals[row]
    return promise_w, pivots * rows


@inline
def _plan_rest(memory: Record, gain: float, work: int) -> None:
    """With many pairs to a channel the pooled bound is tight, and sets are dear to search."""
    memory.failures = min(memory.failures + 1, _LONGEST_REST) if gain < _CLOSE else 0
    memory.rest = min(2 * work // _USUAL_WORK, memory.failures**2 // 2, _LONGEST_REST)


@helper
def ascend(
    space: Workspace, problem: Problem, pairs: int, pooled_w: float, unserved_w: float, span: float
) -> float:
    """A bound no lower than the pooled one. `span` is the moment's length over the usual one."""
    ascent, rents = space.ascent, space.market.best_rents
    rows = pairs + len(rents) + len(ascent.gains)
    restore_columns(space, problem, pairs)
    items, basis = list_items(space, problem, pairs), _slack_basis(ascent.basis, pairs, rows)
    for row in range(pairs + len(rents)):
        dual = space.market.buyers[row].worth if row < pairs else -rents[row - pairs]
        ascent.centre[row] = ascent.trial[row] = dual
    close_w, mean_w = _CLOSE * pooled_w / math.sqrt(span), pooled_w / pairs
    best_w, work, budget, reach = pooled_w, 0, _FIRST_BUDGET, _FIRST_REACH
    while _has_room(ascent, pairs) and work < _MOST_WORK:
        priced_w, steps, finished = _price(space, problem, items, unserved_w, close_w, budget)
        if priced_w > best_w * (1.0 + 1e-9):
            best_w, reach = priced_w, min(1.5 * reach, 1.0)
            for row in range(rows):
                ascent.centre[row] = ascent.trial[row]
        promise_w, more = _solve_in_box(space, basis, pairs, reach, mean_w, unserved_w)
        work, budget = work + steps + more, budget if finished else 2 * budget
        if not promise_w - best_w > close_w * (1.0 + work / (_USUAL_WORK * len(problem.curves))):
            break
    shelve_columns(space, pairs, rows, _WORTH_KEEPING * mean_w)
    if not problem.reuses:
        _plan_rest(space.memory[0], best_w / pooled_w - 1.0, work)
    return best_w
