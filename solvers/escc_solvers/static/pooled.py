"""A quick lower bound and a first solution, from all channels as one pool of spectrum.

Where curves differ by channel, each channel may have a price of its own.
"""

import math

import numpy as np

from escc_env.compiling.decorators import helper, kernel
from escc_env.engine.actions import NONE
from escc_env.physics.relaying import DIRECT
from escc_solvers.static.assignment import Assignment, Problem
from escc_solvers.static.greedy import run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.market import (
    STAGES,
    Market,
    balance_prices,
    needs_own_prices,
    new_market,
    sum_of,
    trade,
)
from escc_solvers.static.progress import Progress

_MOST_PRICES = 60
_FREE = 1e-200

Clock = Progress | None
"""A solver passes its progress, and so runs the search as Python around the compiled trades, to
notice a time limit or Ctrl-C after each. Compiled code passes None."""


@kernel
def _sharing_price(market: Market, problem: Problem, pairs: int, pool_mhz: float) -> float:
    """Roughly the price on a channel that pairs share, even where others are left empty."""
    squares = 0.0
    for i in range(pairs):
        option = market.held[i]
        if option != NONE:
            squares += problem.curves[market.offers.layer[i, option], i, option].weight ** 2
    return float(squares * len(problem.bandwidth) / pool_mhz**2)


@helper
def _at_one_price(
    market: Market, problem: Problem, pairs: int, unserved_w: float, precision: float, clock: Clock
) -> float:
    """Move the price until less than the part `precision` of the bound is left to gain."""
    quote, pool_mhz = market.quote[0], sum_of(problem.bandwidth)
    log_price = math.log(quote.price) if quote.price > 0.0 else 0.0
    low, high, stride, best_w = -math.inf, math.inf, 2.0, -math.inf
    for _ in range(_MOST_PRICES):
        price = math.exp(log_price)
        for layer in range(len(market.prices)):
            market.prices[layer] = price
        bound_w, sold_mhz = trade(market, problem, pairs, unserved_w, best_w)
        if bound_w > best_w:
            best_w = bound_w
            quote.price = min(max(price, _sharing_price(market, problem, pairs, pool_mhz)), 1e200)
        low, high = (log_price, high) if sold_mhz > pool_mhz else (low, log_price)
        # Under light loads, spectrum falls with the root of its price.
        step = stride * math.log(max(sold_mhz / pool_mhz, 0.01))
        if not low < log_price + step < high:
            step = 0.5 * (low + high) - log_price if high - low < math.inf else 0.0
        # A moment starts near its best price, so one step shows what is left. A solver may start
        # far off, or have an infeasible network, so it allows for any price not yet ruled out.
        reach = price * min(abs(step), 1.0) if clock is None else math.exp(high) - math.exp(low)
        if reach * abs(sold_mhz - pool_mhz) <= precision * abs(best_w):
            break
        if clock is not None and clock.seconds_left <= 0:
            break
        log_price = min(max(log_price + step, -450.0), 450.0)
        stride *= 2.0 if high - low == math.inf else 1.0
    return best_w


@helper
def unshared_bound(market: Market, problem: Problem, pairs: int, unserved_w: float) -> float:
    """Where pairs can reuse spectrum it is free, and they compete only for the relays."""
    for layer in range(len(market.prices)):
        market.prices[layer] = _FREE
    return max(trade(market, problem, pairs, unserved_w, -math.inf)[0], 0.0)


@helper
def pooled_bound(
    market: Market,
    problem: Problem,
    pairs: int,
    own_prices: bool,
    unserved_w: float,
    precision: float,
    clock: Clock,
) -> float:
    """The bound at about the best prices. It leaves that trade and its quote in the market."""
    if problem.reuses:
        return unshared_bound(market, problem, pairs, unserved_w)
    quote, held, best_w, first_stage = market.quote[0], market.held[:pairs], 0.0, 0
    if own_prices and quote.balanced:
        best_w, sold_mhz = trade(market, problem, pairs, unserved_w, -math.inf)
        first_stage = STAGES - 1 if 0.7 < sold_mhz / sum_of(problem.bandwidth) < 1.4 else 0
    if first_stage == 0:
        best_w = _at_one_price(market, problem, pairs, unserved_w, precision, clock)
    for stage in range(first_stage, STAGES if own_prices else 0):
        if clock is not None and clock.seconds_left <= 0:
            break
        balance_prices(problem, held, market.rents, market.prices, stage, market.demand)
        bound_w = trade(market, problem, pairs, unserved_w, best_w)[0]
        if bound_w > best_w:
            best_w, quote.price = bound_w, sum_of(market.prices) / len(market.prices)
    quote.balanced = own_prices
    return max(best_w, 0.0)


_ROUGH = 0.03
"""The precision of the one price, where the channels' own prices only start from it."""


def _solve_pooled(progress: Progress, precision: float) -> Market:
    instance, problem, pairs = progress.instance, progress.instance.problem, progress.instance.pairs
    ceiling_w, own_prices = progress.cost_to_beat_w(), needs_own_prices(problem, pairs)
    unserved_w, market = min(instance.price_w, 2 * ceiling_w), new_market(*problem.curves.shape)
    market.quote["price"] = (instance.weights().sum() / problem.bandwidth.sum()) ** 2
    precision = _ROUGH if own_prices else precision
    bound_w = pooled_bound(market, problem, pairs, own_prices, unserved_w, precision, progress)
    progress.raise_bound(math.inf if bound_w > ceiling_w * 1.001 else bound_w)
    return market


def _pack(instance: Instance, market: Market) -> Assignment:
    """Fit the spectrum that the pairs bought into the channels, largest first."""
    used_mhz, option, layer = (market.buyers[name] for name in ("used_mhz", "option", "layer"))
    problem, channel = instance.problem, np.full(instance.pairs, NONE)
    room, own_prices = problem.bandwidth.copy(), needs_own_prices(problem, instance.pairs)
    for i in np.argsort(-used_mhz)[: np.count_nonzero(used_mhz)]:
        usable = problem.pair_open[i] & problem.option_open[:, option[i]]
        channel[i] = np.where(
            usable if usable.any() else problem.pair_open[i], room, -np.inf
        ).argmax()
        if (instance.by_channel or own_prices) and room[layer[i]] > used_mhz[i] / 2:
            channel[i] = layer[i]
        room[channel[i]] -= used_mhz[i]
    return instance.repaired(channel, option)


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
        blurred = market.offers.cost[:, DIRECT].max() >= 1e3 * progress.best_w
        if had_solution or not progress.found or not blurred:
            return market
