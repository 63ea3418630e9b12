"""The pricing problem: the set of pairs and options that gains most on one channel.

A depth-first search over sets. For any price of spectrum, the members' priced costs, less the price
of the whole channel, are a lower bound on the set's power. A grid of prices is tried at once.
"""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.physics.cost import cost_on, spectrum_at_price
from escc_env.support.aliases import Array, Record
from escc_solvers.static.assignment import (
    Problem,
    is_allowed,
    layer_of,
    least_frames,
    set_power,
    widest_in,
)
from escc_solvers.static.exact.reuse_pricing import search_reuse
from escc_solvers.static.exact.sets import (
    APART,
    COLUMNS_PER_CHANNEL,
    GRID,
    TOGETHER,
    Items,
    Node,
    Scratch,
    respects,
    write_column,
)
from escc_solvers.static.exact.simplex import Pool, reduced_cost

RELATIVE_PRICES = np.exp(0.2 * np.sinh(0.3 * (np.arange(GRID) - GRID / 2))) * (np.arange(GRID) > 0)
"""Most channels end up with nearly the pooled price, so the grid is finest there."""


@inline
def _cost_in_frames(curve: Record, price: float, ideal: float, width: float, frames: int) -> float:
    """The cost is convex, so the best whole number of frames is next to the ideal spectrum."""
    frame = width / frames
    low = max(ideal // frame, least_frames(curve.least_mhz, frame)) * frame
    high = min(low + frame, width)
    return min(cost_on(curve, low) + price * low, cost_on(curve, high) + price * high)


@helper
def tabulate_item(problem: Problem, i: int, option: int, prices: Array, rows: Array) -> None:
    """Fill `rows[channel, price]` with the least power + price * MHz on that channel.

    `prices[0]` is 0, which gives the power when alone.
    """
    if problem.reuses:  # spectrum then has no price
        return
    widths = problem.bandwidth
    for k in range(len(widths)):
        curve = problem.curves[layer_of(problem, k), i, option]
        alone = cost_on(curve, widths[k]) if is_allowed(problem, i, k, option) else math.inf
        for g in range(GRID):
            rows[k, g] = alone + prices[g] * widths[k]
    for layer in range(len(problem.curves)):
        curve = problem.curves[layer, i, option]
        stop = len(widths) if len(problem.curves) == 1 else layer + 1
        widest = widest_in(problem, layer, i) if problem.useful[layer, i, option] else 0.0
        for g in range(GRID - 1, 0, -1):
            ideal = spectrum_at_price(curve, math.log(prices[g]))[0] if widest else math.inf
            if ideal >= widest:  # and so at every lower price
                break
            least = cost_on(curve, ideal) + prices[g] * ideal
            for k in range(layer, stop):
                if ideal < widths[k] and rows[k, 0] < math.inf:
                    rows[k, g] = least
                    if problem.frames:
                        rows[k, g] = _cost_in_frames(
                            curve, prices[g], ideal, widths[k], problem.frames
                        )


@kernel
def fill_table(problem: Problem, items: Items) -> None:
    for item in range(len(items.pair)):
        rows = items.table[items.row[item]]
        tabulate_item(problem, items.pair[item], items.option[item], items.prices, rows)


@inline
def _list_candidates(items: Items, node: Node, s: Scratch, duals: Array, k: int) -> int:
    """The items worth trying on this channel. One that loses even when alone never helps."""
    pairs, count = len(node.related), 0
    for item in range(len(items.pair)):
        i, option = items.pair[item], items.option[item]
        dual, costs = duals[i] + duals[pairs + option], items.table[items.row[item], k]
        worth = costs[0] < (math.inf if node.related[i] else dual)
        if worth and node.channel[i, k] and node.option[i, option]:
            s.item[count], value = item, s.value[count]
            for g in range(GRID):
                value[g] = costs[g] - dual
            count += 1
    for g in range(GRID):
        s.rest[count, g] = 0.0
    for c in range(count - 1, -1, -1):
        same = c + 1 < count and items.pair[s.item[c + 1]] == items.pair[s.item[c]]
        s.following[c] = s.following[c + 1] if same else c + 1
        rest, without, later, value = s.rest[c], s.rest[c + 1], s.rest[s.following[c]], s.value[c]
        for g in range(GRID):
            rest[g] = min(without[g], later[g] + value[g])
    return count


@inline
def _below(a: Array, b: Array, limit: float) -> bool:
    """Whether the bound `a + b` is under the limit at every price. Counting lets this vectorise."""
    reached = 0
    for g in range(GRID):
        reached += a[g] + b[g] >= limit
    return reached == 0


@inline
def _search(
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
    """Add sets whose power less duals is under `limit`. Returns a bound on that, and the steps."""
    count, width = _list_candidates(items, node, s, duals, k), problem.bandwidth[k]
    pairs, first_column = len(node.related), pool.size[0]
    curves, root, branched = problem.curves[layer_of(problem, k)], -math.inf, False
    for g in range(GRID):
        s.sums[0, g] = -items.prices[g] * width
        root = max(root, s.sums[0, g] + s.rest[0, g])
    for option in range(len(s.taken)):
        s.taken[option] = False
    for i in range(pairs):
        branched |= node.related[i]
    depth = c = steps = 0
    while steps < budget:
        steps += 1
        if c == count or not _below(s.sums[depth], s.rest[c], limit):
            if depth == 0:
                return max(limit, root), steps
            depth -= 1
            s.taken[items.option[s.item[s.chosen[depth]]]] = False
            c = s.chosen[depth] + 1
            continue
        before, after, value = s.sums[depth], s.sums[depth + 1], s.value[c]
        for g in range(GRID):
            after[g] = before[g] + value[g]
        i, option, s.chosen[depth] = items.pair[s.item[c]], items.option[s.item[c]], c
        if (
            s.taken[option]
            or not _below(after, s.rest[s.following[c]], limit)
            or (branched and not respects(items, node, s, depth + 1, items.position[i]))
        ):
            c += 1
            continue
        if _below(after, s.rest[count], limit) and (
            not branched or respects(items, node, s, depth + 1, pairs)
        ):
            paid = 0.0
            for n in range(depth + 1):
                item = s.item[s.chosen[n]]
                problem.work[n] = curves[items.pair[item], items.option[item]]
                paid += duals[items.pair[item]] + duals[pairs + items.option[item]]
            power = set_power(problem, k, depth + 1)
            steps += 8 * depth
            if power == math.inf:  # nor does any larger set fit
                c += 1
                continue
            if power - paid < limit:
                limit = power - paid - tolerance
                column = min(pool.size[0], first_column + COLUMNS_PER_CHANNEL - 1)
                write_column(pool, column, items, s, depth + 1, pairs + len(s.taken) + k)
                pool.power[column] = pool.cost[column] = power
        s.taken[option] = option != 0
        depth, c = depth + 1, s.following[c]
    return root, steps


@kernel
def price_channels(
    problem: Problem,
    items: Items,
    node: Node,
    scratch: Scratch,
    pool: Pool,
    duals: Array,
    tolerance: float,
    budget: int,
    gains: Array,
) -> tuple[float, int, bool]:
    """Add to the pool, on each channel, sets that beat all it holds at these duals.

    The channels' duals must be 0. Returns a lower bound on the sum of the channels' best values,
    the steps taken, and whether every search finished within `budget` steps.
    """
    first_channel = len(duals) - len(gains)
    for k in range(len(gains)):
        gains[k] = 0.0
    for column in range(len(duals), pool.size[0]):
        if pool.allowed[column]:
            k = pool.rows[pool.start[column]] - first_channel
            gains[k] = min(gains[k], reduced_cost(pool, column, duals))
    total, work, finished = 0.0, pool.size[0], True
    for k in range(len(gains)):
        limit = gains[k] - tolerance
        if problem.reuses:
            bound, steps = search_reuse(
                problem, items, node, scratch, pool, duals, k, limit, tolerance, budget
            )
        else:
            bound, steps = _search(
                problem, items, node, scratch, pool, duals, k, limit, tolerance, budget
            )
        total, work = total + bound, work + steps + len(items.pair)
        finished &= steps < budget
    return total, work, finished


@kernel
def restrict(pool: Pool, node: Node, penalty: float, inside: Array) -> None:
    """Allow the columns that keep a node's decisions. `inside` is scratch, one entry a pair."""
    pairs, options = node.option.shape
    for column in range(pairs + options + node.channel.shape[1] - 1, pool.size[0]):
        start, stop = pool.start[column], pool.start[column + 1]
        k, allowed = pool.rows[start] - pairs - options, True
        for at in range(start + 1, stop, 2):
            i = pool.rows[at]
            allowed &= node.channel[i, k] and node.option[i, pool.rows[at + 1] - pairs]
            inside[i] = True
        for at in range(start + 1, stop, 2):
            i = pool.rows[at]
            for j in range(pairs if allowed and node.related[i] else 0):
                allowed &= node.relation[i, j] != (APART if inside[j] else TOGETHER)
        for at in range(start + 1, stop, 2):
            inside[pool.rows[at]] = False
        pool.allowed[column] = allowed
        pool.cost[column] = pool.power[column] if allowed else penalty * (stop - start)
