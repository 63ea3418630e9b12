"""The pooled bound of `static/pooled.py`, compiled, and from the last moment's prices."""

import math

from escc_env.lowlevel.compiling import helper, inline
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import DIRECT, NONE
from escc_solvers.bounding.workspace import Market, Workspace
from escc_solvers.static.assignment import Problem, layer_of
from escc_solvers.static.channel_prices import STAGES, balance_prices, needs_own_prices
from escc_solvers.static.pooled import price_pooled

_PRECISION = 2e-4
_MOST_PRICES = 60


@inline
def _sum(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inline
def _assign(market: Market, newcomer: int) -> None:
    """Give a pair its best option, and raise rents no more than the relays' holders need.

    It is the Hungarian method's shortest path, which ends at a free relay or with someone direct.
    """
    paths, rents, cost = market.paths, market.rents, market.offers.cost
    for j in range(len(paths)):
        paths[j].distance, paths[j].reached_from, paths[j].scanned = math.inf, newcomer, False
    i, base, nearest = newcomer, 0.0, DIRECT
    while i != NONE:
        nearest = DIRECT
        for j in range(len(paths)):
            path = paths[j]
            if not path.scanned:
                if base + cost[i, j] + rents[j] < path.distance:
                    path.distance, path.reached_from = base + cost[i, j] + rents[j], i
                if path.distance < paths[nearest].distance:
                    nearest = j
        i, paths[nearest].scanned = paths[nearest].holder, True
        if i != NONE:
            base = paths[nearest].distance - cost[i, nearest] - rents[nearest]
    for j in range(1, len(paths)):
        if paths[j].scanned:
            rents[j] += max(paths[nearest].distance - paths[j].distance, 0.0)
    while i != newcomer:
        i = paths[nearest].reached_from
        paths[nearest].holder = i if nearest != DIRECT else NONE
        market.held[i], nearest = nearest, market.held[i]


@inline
def _worth(market: Market, i: int) -> float:
    least = math.inf
    for j in range(len(market.rents)):
        least = min(least, market.offers.cost[i, j] + market.rents[j])
    return least


@helper
def _trade(
    space: Workspace, problem: Problem, pairs: int, unserved_w: float, best_w: float
) -> tuple[float, float]:
    """The bound at the market's prices, and the MHz sold. Keeps the duals if it beats `best_w`.

    It is worked out from the rents alone, so it holds even if the assignment is not the best.
    """
    slots, market, (cost, used, _) = space.slots, space.market, space.market.offers
    price_pooled(problem, pairs, market.prices, market.offers)
    for j in range(len(market.rents)):
        market.rents[j], market.paths[j].holder = 0.0, NONE
    for i in range(pairs):
        if cost[i, DIRECT] > unserved_w or not slots[i].present:
            cost[i, DIRECT], used[i, DIRECT] = unserved_w if slots[i].present else 0.0, 0.0
        _assign(market, i)
    bound_w = sold_mhz = 0.0
    for i in range(pairs):
        bound_w += _worth(market, i) * (1.0 - 1e-12)
        sold_mhz += used[i, market.held[i]]
        market.held[i] = market.held[i] if used[i, market.held[i]] else NONE
    bound_w -= _sum(market.rents)
    for k in range(len(space.bandwidth)):
        bound_w -= market.prices[layer_of(problem, k)] * space.bandwidth[k]
    if bound_w > best_w:
        for i in range(pairs):
            slots[i].worth = _worth(market, i)
        for j in range(len(market.rents)):
            market.best_rents[j] = market.rents[j]
    return bound_w, sold_mhz


@inline
def _sharing_price(space: Workspace, pairs: int, pool_mhz: float) -> float:
    """Roughly the price on a channel that pairs share, even where others are left empty."""
    squares, market = 0.0, space.market
    for i in range(pairs):
        option = market.held[i]
        if option != NONE:
            squares += space.curves[market.offers.layer[i, option], i, option].weight ** 2
    return float(squares * len(space.bandwidth) / pool_mhz**2)


@helper
def _at_one_price(
    space: Workspace, problem: Problem, pairs: int, unserved_w: float, pool_mhz: float
) -> float:
    memory, market = space.memory[0], space.market
    log_price = math.log(memory.price) if memory.price > 0.0 else 0.0
    low, high, stride, best_w = -math.inf, math.inf, 2.0, -math.inf
    for _ in range(_MOST_PRICES):
        price = math.exp(log_price)
        for layer in range(len(market.prices)):
            market.prices[layer] = price
        bound_w, sold_mhz = _trade(space, problem, pairs, unserved_w, best_w)
        if bound_w > best_w:
            best_w = bound_w
            memory.price = min(max(price, _sharing_price(space, pairs, pool_mhz)), 1e200)
        low, high = (log_price, high) if sold_mhz > pool_mhz else (low, log_price)
        # Under light loads, spectrum falls with the root of its price.
        step = stride * math.log(max(sold_mhz / pool_mhz, 0.01))
        if not low < log_price + step < high:
            step = 0.5 * (low + high) - log_price if high - low < math.inf else 0.0
        if price * abs(sold_mhz - pool_mhz) * min(abs(step), 1.0) <= _PRECISION * abs(best_w):
            break
        log_price = min(max(log_price + step, -450.0), 450.0)
        stride *= 2.0 if high - low == math.inf else 1.0
    return best_w


@helper
def pooled_bound(
    space: Workspace, problem: Problem, pairs: int, present: int, unserved_w: float
) -> float:
    """The bound at about the best prices. It leaves its duals, and a price for the tables."""
    memory, market, pool_mhz = space.memory[0], space.market, _sum(space.bandwidth)
    own, best_w, first_stage = needs_own_prices(problem, present), 0.0, 0
    if own and memory.balanced:
        best_w, sold_mhz = _trade(space, problem, pairs, unserved_w, -math.inf)
        first_stage = STAGES - 1 if 0.7 < sold_mhz / pool_mhz < 1.4 else 0
    if first_stage == 0:
        best_w = _at_one_price(space, problem, pairs, unserved_w, pool_mhz)
    for stage in range(first_stage, STAGES if own else 0):
        held = market.held[:pairs]
        balance_prices(problem, held, market.rents, market.prices, stage, market.demand)
        bound_w = _trade(space, problem, pairs, unserved_w, best_w)[0]
        if bound_w > best_w:
            best_w, memory.price = bound_w, _sum(market.prices) / len(market.prices)
    memory.balanced = own
    return max(best_w, 0.0)
