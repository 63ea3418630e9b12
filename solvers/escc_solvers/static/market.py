"""The market for spectrum and relays, at given prices.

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
from escc_solvers.static.assignment import Problem, best_buy, layer_of, widest_in
from escc_solvers.static.channel_prices import Demand, new_demand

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
        if cost[i, DIRECT] > unserved_w or not present[i]:
            cost[i, DIRECT], used[i, DIRECT] = unserved_w if present[i] else 0.0, 0.0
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
