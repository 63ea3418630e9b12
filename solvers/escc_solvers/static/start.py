"""A solver's first bound and first solution, both from the pooled market."""

import math

import numpy as np

from escc_env.engine.actions import NONE
from escc_env.physics.relaying import DIRECT
from escc_solvers.static.assignment import Assignment
from escc_solvers.static.channel_prices import needs_own_prices
from escc_solvers.static.greedy import run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.market import Market, new_market
from escc_solvers.static.pooled import pooled_bound
from escc_solvers.static.progress import Progress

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
