"""A quick lower bound: all channels as one pool of spectrum, sold at one price.

At any price each pair buys the spectrum that suits it, and the relays go to the pairs by an optimal
assignment. That total, less the pool's value, is at most the optimum. Where curves
differ by channel, each channel may have a price of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from escc_env.lowlevel.compiling import kernel
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import NONE, cost_on, spectrum_at_price
from escc_solvers.static.assignment import Assignment, Problem, widest_in
from escc_solvers.static.channel_prices import STAGES, balance_prices, needs_own_prices, new_demand
from escc_solvers.static.greedy import run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress


class Offers(NamedTuple):
    """Each pair's best buy with each option, as `[pair, option]`."""

    cost: Array  # power + price * MHz; option 0 may stand for staying unserved
    used_mhz: Array
    layer: Array


class Market(NamedTuple):
    """The relaxation at some prices."""

    bound_w: float
    prices: Array  # [layer] watts per MHz
    cost: Array  # [pair, option]
    option: Array  # [pair]
    used_mhz: Array  # [pair] 0 if unserved
    layer: Array  # [pair]


def new_offers(pairs: int, options: int) -> Offers:
    shape = (pairs, options)
    return Offers(np.empty(shape), np.empty(shape), np.zeros(shape, np.int64))


@kernel
def price_pooled(problem: Problem, pairs: int, prices: Array, offers: Offers) -> None:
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
                spectrum = min(spectrum_at_price(curve, log_price)[0], widest)
                priced = cost_on(curve, spectrum) + price * spectrum
                if priced <= cost[i, option]:
                    cost[i, option], used[i, option], where[i, option] = priced, spectrum, layer


def _market(instance: Instance, prices: Array, unserved_w: float) -> Market:
    offers = new_offers(instance.pairs, instance.options)
    price_pooled(instance.problem, instance.pairs, prices, offers)
    cost, used, layer = offers
    used[cost > unserved_w] = 0.0
    cost = np.minimum(cost, unserved_w)
    saving = np.maximum(cost[:, :1] - cost[:, 1:], 0.0)
    pairs, relays = linear_sum_assignment(saving, maximize=True)
    option, rows = np.zeros(instance.pairs, np.int64), np.arange(instance.pairs)
    option[pairs] = (relays + 1) * (saving[pairs, relays] > 0)
    # Savings are differences, so rounding may have hidden a slightly better assignment.
    bound_w = cost[rows, option].sum() - 1e-13 * cost[:, 0].sum()
    bound_w -= prices @ instance.problem.bandwidth.reshape(len(prices), -1).sum(axis=1)
    return Market(float(bound_w), prices, cost, option, used[rows, option], layer[rows, option])


def _at_one_price(progress: Progress, precision: float, unserved_w: float) -> Market:
    """Bisect on the price, to within `precision` of its logarithm."""
    instance = progress.instance
    pool_mhz, alike = instance.problem.bandwidth.sum(), np.ones(len(instance.problem.curves))
    log_price, step = 2 * math.log(max(instance.weights().sum(), 1e-100) / pool_mhz), 0.2
    low, high = -math.inf, math.inf
    best = market = _market(instance, math.exp(log_price) * alike, unserved_w)
    while high - low > precision and step < 500 and progress.seconds_left > 0:
        if market.used_mhz.sum() > pool_mhz:
            low = log_price
        else:
            high = log_price
        if math.isinf(high - low):
            step *= 3
            log_price = min(max(low + step if high == math.inf else high - step, -550.0), 550.0)
        else:
            log_price = (low + high) / 2
        market = _market(instance, math.exp(log_price) * alike, unserved_w)
        best = max(best, market, key=lambda m: m.bound_w)
    return best


def _at_own_prices(progress: Progress, market: Market, unserved_w: float) -> Market:
    instance, best = progress.instance, market
    demand = new_demand(instance.pairs, instance.channels)
    for stage in range(STAGES):
        if progress.seconds_left <= 0:
            break
        prices, held = market.prices.copy(), np.where(market.used_mhz, market.option, NONE)
        balance_prices(instance.problem, held, market_duals(market)[1], prices, stage, demand)
        market = _market(instance, prices, unserved_w)
        best = max(best, market, key=lambda m: m.bound_w)
    return best


def _solve_pooled(progress: Progress, precision: float) -> Market:
    instance = progress.instance
    ceiling_w = progress.best_w if progress.found else instance.ceiling_w()
    unserved_w = min(instance.price_w, 2 * ceiling_w)
    if needs_own_prices(instance.problem, instance.pairs):
        best = _at_own_prices(progress, _at_one_price(progress, 0.5, unserved_w), unserved_w)
    else:
        best = _at_one_price(progress, precision, unserved_w)
    progress.raise_bound(math.inf if best.bound_w > ceiling_w * 1.001 else best.bound_w)
    return best


def _pack(instance: Instance, market: Market) -> Assignment:
    """Fit the spectrum that the pairs bought into the channels, largest first."""
    problem, channel = instance.problem, np.full(instance.pairs, NONE)
    room, own_prices = problem.bandwidth.copy(), needs_own_prices(problem, instance.pairs)
    for i in np.argsort(-market.used_mhz)[: np.count_nonzero(market.used_mhz)]:
        usable = problem.pair_open[i] & problem.option_open[:, market.option[i]]
        channel[i] = np.where(
            usable if usable.any() else problem.pair_open[i], room, -np.inf
        ).argmax()
        if (instance.by_channel or own_prices) and room[market.layer[i]] > market.used_mhz[i] / 2:
            channel[i] = market.layer[i]
        room[channel[i]] -= market.used_mhz[i]
    return instance.repaired(channel, market.option)


def start_from_market(progress: Progress, precision: float) -> Market:
    """Get a first bound and a first solution."""
    instance = progress.instance
    while True:
        had_solution = progress.found
        market = _solve_pooled(progress, precision)
        progress.offer(_pack(instance, market), min(20 * instance.pairs, 2000))
        if not progress.found:
            run_greedy(progress, "heaviest")
        # Without a solution, an unserved pair's price dwarfs the powers and blurs the market.
        if had_solution or not progress.found or market.cost[:, 0].max() < 1e3 * progress.best_w:
            return market


def market_duals(market: Market) -> tuple[Array, Array]:
    """What each pair would pay, and the least rent of each option that supports the assignment."""
    rent = np.zeros(market.cost.shape[1])
    own = market.cost[np.arange(len(market.option)), market.option]
    for _ in rent:
        wanted = ((own + rent[market.option])[:, None] - market.cost).max(axis=0, initial=0.0)
        wanted[0] = 0.0
        if (wanted <= rent * (1 + 1e-9)).all():
            break
        rent = wanted
    return (market.cost + rent).min(axis=1), rent
