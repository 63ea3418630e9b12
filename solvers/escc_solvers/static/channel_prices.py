"""A price of spectrum for each channel, where channels differ. Any prices give a valid bound."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.engine.actions import NONE
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Problem, best_buy, is_allowed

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
