"""The market for spectrum and relays, at given prices. Any prices give a valid bound.

Each pair buys the spectrum that suits it, and the relays go to the pairs by an optimal assignment.
What the pairs pay, less the value of all spectrum and relays, is at most the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE
from escc_env.physics.cost import cost_on
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Table
from escc_solvers.static.assignment import Problem, best_buy, is_allowed, layer_of, widest_in

STAGES = 3
"""Each runs `balance_prices` with less blur, after which the relays are given out again."""
_BLURS = (0.6, 0.12, 0.05, 0.025)
_ROUNDS = 16


class Demand(NamedTuple):
    """Scratch space."""

    option: Array  # [pair, channel] the one that the pair would use there, or NONE
    sold_mhz: Array  # [channel]
    cost: Array  # [channel] to one pair
    used_mhz: Array  # [channel] by that pair


def new_demand(pairs: int, channels: int) -> Demand:
    return Demand(np.empty((pairs, channels), np.int64), *np.empty((3, channels)))


@inline
def needs_own_prices(problem: Problem, pairs: int) -> bool:
    """Whether channels differ, and hold too many pairs for column generation to price them soon."""
    return len(problem.curves) > 1 and pairs > 2 * len(problem.bandwidth)


@helper
def _buy_on(problem: Problem, i: int, k: int, option: int, price: float) -> tuple[float, float]:
    return best_buy(problem.curves[k, i, option], price, math.log(price), problem.bandwidth[k])


@inline
def _best_option(problem: Problem, i: int, k: int, held: int, rents: Array, price: float) -> int:
    """Rents leave many ties, which go to the option that the pair holds."""
    best, least = NONE, math.inf
    for option in range(len(rents)):
        if is_allowed(problem, i, k, option) and rents[option] < least:
            cost = _buy_on(problem, i, k, option, price)[0] + rents[option]
            cost *= 0.99 if option == held else 1.0
            if cost < least:
                best, least = option, cost
    return best


@inline
def _spread(problem: Problem, i: int, rents: Array, prices: Array, blur: float, d: Demand) -> None:
    """Add a pair's demand, spread over the channels that are nearly its best."""
    least = heat = math.inf
    for k in range(len(prices)):
        d.cost[k], d.used_mhz[k] = math.inf, 0.0
        if d.option[i, k] != NONE:
            cost, d.used_mhz[k] = _buy_on(problem, i, k, d.option[i, k], prices[k])
            d.cost[k] = cost + rents[d.option[i, k]]
            if d.cost[k] < least:
                least, heat = d.cost[k], blur * prices[k] * d.used_mhz[k]
    if least < math.inf:
        total = 0.0
        for k in range(len(prices)):
            d.cost[k] = math.exp((least - d.cost[k]) / heat)
            total += d.cost[k]
        for k in range(len(prices)):
            d.sold_mhz[k] += d.used_mhz[k] * d.cost[k] / total


@kernel
def balance_prices(
    problem: Problem, held: Array, rents: Array, prices: Array, stage: int, demand: Demand
) -> None:
    """Move the prices until each channel about sells out. `held` is each pair's option, or NONE.

    Pairs would all rush to the same channel, so their choices are blurred as in Sinkhorn's method:
    a price must change by about the part `blur` to move them.
    """
    sold, widths = demand.sold_mhz, problem.bandwidth
    for i in range(len(held)):
        for k in range(len(prices) if held[i] != NONE else 0):
            demand.option[i, k] = _best_option(problem, i, k, held[i], rents, prices[k])
    for turn in range(_ROUNDS):
        blur = _BLURS[stage] * (_BLURS[stage + 1] / _BLURS[stage]) ** (turn / (_ROUNDS - 1))
        for k in range(len(prices)):
            sold[k] = 1e-3 * widths[k]
        for i in range(len(held)):
            if held[i] != NONE:
                _spread(problem, i, rents, prices, blur, demand)
        all_sold = pool = 0.0
        for k in range(len(prices)):
            all_sold, pool = all_sold + sold[k], pool + widths[k]
        for k in range(len(prices)):
            excess = sold[k] / widths[k] * pool / all_sold
            factor = all_sold / pool * excess ** (1.5 * blur / (1.0 + blur))
            prices[k] = min(max(prices[k] * factor, 1e-240), 1e240)


QUOTE = row_type(
    price=float,  # of spectrum on a shared channel; the next search starts from it unless it is 0
    balanced=bool,  # the last search gave the channels prices of their own
)

BUYER = row_type(
    worth=float,  # what it pays, rent included
    used_mhz=float,  # 0 if it is unserved
    option=int,
    layer=int,
)
"""A pair in the best trade."""

PATH = row_type(
    distance=float,  # from the newcomer
    holder=int,  # the pair that has it, or NONE
    reached_from=int,  # the pair before it on the shortest path
    scanned=bool,
)
"""An option, during the assignment of the relays."""


class Offers(NamedTuple):
    """Each pair's best buy with each option, as `[pair, option]`."""

    cost: Array  # power + price * MHz; option 0 may stand for staying unserved
    used_mhz: Array
    layer: Array


class Market(NamedTuple):
    """The latest trade, and the outcome of the best one."""

    present: Array  # [pair] false for a vacant slot of an episode
    short_w: Array  # [pair] what it costs, beside `unserved_w`, if it does not get its whole rate
    quote: Table  # [1]
    prices: Array  # [layer] watts per MHz
    offers: Offers
    held: Array  # [pair] its option; NONE if unserved
    paths: Table  # [option]
    rents: Array  # [option]
    best_rents: Array  # [option]
    buyers: Table  # [pair]
    demand: Demand


def new_market(layers: int, pairs: int, options: int) -> Market:
    shape = (pairs, options)
    return Market(
        np.ones(pairs, np.bool_),
        np.zeros(pairs),
        np.zeros(1, QUOTE),
        np.empty(layers),
        Offers(np.empty(shape), np.empty(shape), np.zeros(shape, np.int64)),
        np.zeros(pairs, np.int64),
        np.zeros(options, PATH),
        np.empty(options),
        np.zeros(options),
        np.zeros(pairs, BUYER),
        new_demand(pairs, layers),
    )


@inline
def sum_of(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@helper
def _make_offers(problem: Problem, pairs: int, prices: Array, offers: Offers) -> None:
    cost, used, where = offers
    for i in range(pairs):
        for option in range(cost.shape[1]):
            cost[i, option], used[i, option] = math.inf, 0.0
        for layer in range(len(prices)):
            widest, price = widest_in(problem, layer, i), prices[layer]
            log_price = math.log(price)
            for option in range(cost.shape[1] if widest > 0.0 else 0):
                curve = problem.curves[layer, i, option]
                if not problem.useful[layer, i, option]:
                    continue
                if layer and cost_on(curve, widest) > cost[i, option]:  # even for free
                    continue
                priced, spectrum = best_buy(curve, price, log_price, widest)
                if priced <= cost[i, option]:
                    cost[i, option], used[i, option], where[i, option] = priced, spectrum, layer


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


@inline
def most_worth(market: Market, i: int, unserved_w: float) -> float:
    """No pair pays more than it would cost to go without."""
    return float(unserved_w + market.short_w[i]) if market.present[i] else 0.0


@kernel
def trade(
    market: Market, problem: Problem, pairs: int, unserved_w: float, best_w: float
) -> tuple[float, float]:
    """The bound at the market's prices, and the MHz sold. Keeps the outcome if it beats `best_w`.

    It is worked out from the rents alone, so it holds even if the assignment is not the best.
    """
    present, (cost, used, layer) = market.present, market.offers
    _make_offers(problem, pairs, market.prices, market.offers)
    for j in range(len(market.rents)):
        market.rents[j], market.paths[j].holder = 0.0, NONE
    for i in range(pairs):
        lacking_w = most_worth(market, i, unserved_w)
        if cost[i, DIRECT] > lacking_w or not present[i]:
            cost[i, DIRECT], used[i, DIRECT] = lacking_w, 0.0
        _assign(market, i)
    bound_w = sold_mhz = 0.0
    for i in range(pairs):
        bound_w += _worth(market, i) * (1.0 - 1e-12)
        sold_mhz += used[i, market.held[i]]
        market.held[i] = market.held[i] if used[i, market.held[i]] else NONE
    bound_w -= sum_of(market.rents)
    for k in range(len(problem.bandwidth)):
        bound_w -= market.prices[layer_of(problem, k)] * problem.bandwidth[k]
    if bound_w > best_w:
        for i in range(pairs):
            buyer, option = market.buyers[i], max(market.held[i], DIRECT)
            buyer.worth, buyer.used_mhz = _worth(market, i), used[i, option]
            buyer.option, buyer.layer = option, layer[i, option]
        for j in range(len(market.rents)):
            market.best_rents[j] = market.rents[j]
    return bound_w, sold_mhz
