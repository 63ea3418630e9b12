"""The pricing problem under interference.

A channel's cost is a sum over walks through its members, so a pair never adds less to a larger set.
That bounds the rest of a depth-first search in two ways. Each later pair can gain no more than it
would by joining now. And together they can gain no more than with the channel to themselves, which
is known, as the search takes the pairs in from the last to the first.
"""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.physics.interference import admit, counted_per_half, least_watts, placed, rises_for
from escc_env.physics.radio import ROUNDING, expm1
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Record
from escc_solvers.static.assignment import Problem, is_allowed, layer_of
from escc_solvers.static.exact.sets import (
    COLUMNS_PER_CHANNEL,
    Items,
    Node,
    Scratch,
    Trail,
    respects,
    write_column,
)
from escc_solvers.static.exact.simplex import Pool

_TRIES_PER_STEP = 64


@inline
def _try(problem: Problem, t: Trail, k: int, size: int, c: int, joins: bool) -> float:
    """What a candidate adds to the set of this size, less its duals; infinite if it cannot fit."""
    air, members, own = problem.air, problem.work, t.candidates[c]
    new, value, cap_w = placed(own), own.fixed_w, air.cap_w * (1.0 + ROUNDING)
    for half in range(2):
        system, powers = t.systems[half], t.powers[half, size]
        harm = rises_for(air, k, half, members, size, new, system)
        watts, heard = least_watts(air, k, half, members, size, new, own.snr, powers, system, cap_w)
        value += watts * (own.counted + harm)
        if joins:
            admit(size, watts, heard, powers, t.powers[half, size + 1], system)
    return float(value)


@inline
def _is_worth_trying(node: Node, candidate: Record, value: float) -> bool:
    """One that loses now never helps, unless another pair must have it."""
    return value < (math.inf if node.related[candidate.slot] else 0.0)


@inline
def _list_candidates(
    problem: Problem, items: Items, node: Node, s: Scratch, duals: Array, k: int
) -> None:
    t, pairs, count = s.trail, len(node.related), 0
    for item in range(len(items.pair)):
        i, option = items.pair[item], items.option[item]
        if not (
            is_allowed(problem, i, k, option) and node.channel[i, k] and node.option[i, option]
        ):
            continue
        curve, own = problem.curves[layer_of(problem, k), i, option], t.candidates[count]
        own.slot, own.option, own.snr = i, option, expm1(curve.demand / problem.bandwidth[k])
        own.counted, own.dual = (
            counted_per_half(option, curve.airtime > 0.0),
            duals[i] + duals[pairs + option],
        )
        own.fixed_w, own.best_from = curve.steady_w - own.dual, -math.inf
        t.listed[0, count], t.value[0, count] = count, _try(problem, t, k, 0, count, False)
        s.item[count] = item
        count += _is_worth_trying(node, own, t.value[0, count])
    t.length[0] = count


@helper
def _sum_up(t: Trail, size: int) -> None:
    """For each candidate: the most that it and the later ones could gain, and the next pair's."""
    count, listed, rest, following = t.length[size], t.listed[size], t.rest[size], t.following[size]
    rest[count] = 0.0
    for n in range(count - 1, -1, -1):
        own = t.candidates[listed[n]]
        same = n + 1 < count and t.candidates[listed[n + 1]].slot == own.slot
        following[n] = following[n + 1] if same else n + 1
        rest[n] = max(min(rest[n + 1], t.value[size, n] + rest[following[n]]), own.best_from)


@inline
def _narrow(problem: Problem, node: Node, t: Trail, k: int, size: int, n: int, slack: float) -> int:
    """List who could still join, now that candidate `n` has. Returns how many were tried.

    It lists nobody once they are sure to gain no more than `slack`.
    """
    listed, first, taken = t.listed[size], t.following[size, n], problem.work[size].option
    count, gained, least = 0, 0.0, 0.0
    for m in range(first, t.length[size]):
        own = t.candidates[listed[m]]
        if own.option != taken or taken == DIRECT:
            value = _try(problem, t, k, size + 1, listed[m], False)
            t.listed[size + 1, count], t.value[size + 1, count] = listed[m], value
            count, least = count + _is_worth_trying(node, own, value), min(least, value)
        if t.following[size, m] == m + 1:
            gained, least = gained + least, 0.0
            if gained + t.rest[size, m + 1] >= slack:
                t.length[size + 1] = 0
                return int(m + 1 - first)
    t.length[size + 1] = count
    return int(t.length[size] - first)


@only_with("interference")
def _explore(
    problem: Problem,
    items: Items,
    node: Node,
    s: Scratch,
    pool: Pool,
    k: int,
    firsts: tuple[int, int],
    limit: float,
    obeys: bool,
) -> float:
    """No set whose first candidate is among `firsts` has a value under what this returns.

    That is -inf if the steps run out. Only if it `obeys` the node's relations do they narrow it.
    """
    t, goal, pairs, size = s.trail, s.trail.goal[0], len(node.related), 0
    t.cursor[0], t.total[0] = firsts[0], 0.0
    while goal.steps < goal.budget:
        n = t.cursor[size]
        if n == (t.length[size] if size else firsts[1]) or t.total[size] + t.rest[size, n] >= limit:
            if size == 0:
                return limit
            size -= 1
            continue
        c, total = t.listed[size, n], t.total[size] + t.value[size, n]
        own, s.chosen[size], t.cursor[size] = t.candidates[c], c, n + 1
        if total + t.rest[size, t.following[size, n]] >= limit:
            continue
        if obeys and not respects(items, node, s, size + 1, items.position[own.slot]):
            continue
        is_whole = not goal.branched or respects(items, node, s, size + 1, pairs)
        if total < limit and (is_whole or not obeys):
            limit = total - goal.tolerance
        if total < goal.limit and is_whole:
            goal.limit, column = total - goal.tolerance, min(pool.size[0], goal.last_column)
            write_column(pool, column, items, s, size + 1, pairs + len(s.taken) + k)
            pool.power[column] = total
            for member in range(size + 1):
                pool.power[column] += t.candidates[s.chosen[member]].dual
            pool.cost[column] = pool.power[column]
        problem.work[size] = problem.curves[layer_of(problem, k), own.slot, own.option]
        _try(problem, t, k, size, c, True)
        goal.steps += 1 + _narrow(problem, node, t, k, size, n, limit - total)
        size += 1
        t.cursor[size], t.total[size] = 0, total
        _sum_up(t, size)
    return -math.inf


@only_with("interference")
def search_reuse(
    problem: Problem,
    items: Items,
    node: Node,
    s: Scratch,
    pool: Pool,
    duals: Array,
    k: int,
    limit: float,
    tolerance: float,
    budget: int,
) -> tuple[float, int]:
    """Add sets whose cost less duals is under `limit`. Returns a bound on that, and the steps."""
    t, goal = s.trail, s.trail.goal[0]
    goal.limit, goal.tolerance, goal.steps, goal.budget = (
        limit,
        tolerance,
        0,
        budget * _TRIES_PER_STEP,
    )
    goal.last_column, goal.branched = pool.size[0] + COLUMNS_PER_CHANNEL - 1, False
    for related in node.related:
        goal.branched |= related
    _list_candidates(problem, items, node, s, duals, k)
    _sum_up(t, 0)
    stop, best = t.length[0], 0.0
    while stop and best > -math.inf:
        first = stop - 1
        while first and t.following[0, first - 1] == stop:
            first -= 1
        best = best if first or goal.branched else min(best, goal.limit)
        best = _explore(problem, items, node, s, pool, k, (first, stop), best, False)
        for c in range(first, stop):
            t.candidates[c].best_from = best
        _sum_up(t, 0)
        stop = first
    bound = t.rest[0, 0]
    if goal.branched:
        bound = max(
            bound, _explore(problem, items, node, s, pool, k, (0, t.length[0]), goal.limit, True)
        )
    return bound, goal.steps // _TRIES_PER_STEP
