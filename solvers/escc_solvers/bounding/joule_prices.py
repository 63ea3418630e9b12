"""Prices on the relays' joules, by which the bound counts their batteries.

No relay spends more than its supply. So adding `price * (spent - supply)` for each one raises no
policy's energy, and a bound on that sum is valid at any prices. A relay whose watts cost
`1 + price` each is like one whose gain to every destination is that much lower.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.state import widened
from escc_env.physics.cost import CostRules, counted_part, snr_on
from escc_env.physics.relaying import DIRECT, split_power
from escc_env.support.aliases import Array, Record
from escc_solvers.static.assignment import Problem, describe_option

_ROUNDS = 30
_FIRST_STEP, _GROWTH, _HIGHEST = 0.5, 1.3, 50.0
"""Of the logarithm of a factor."""


class JoulePrices(NamedTuple):
    factors: Array  # [option] 1 + its relay's price
    spent_j: Array  # [option] by its relay, in the pooled bound's trades so far
    links: Array  # scratch


def new_joule_prices(factors: Array) -> JoulePrices:
    return JoulePrices(
        np.r_[1.0, factors], np.zeros(len(factors) + 1), np.zeros(2 * len(factors) + 1)
    )


@inline
def _seen_at(factor: float, rules: CostRules, links: Array, option: int, out: Array) -> CostRules:
    """Write the option's links as the price makes them seem. The cap grows with the watts."""
    out[0] = links[0]
    if option != DIRECT:
        out[2 * option - 1], out[2 * option] = links[2 * option - 1], links[2 * option] / factor
    relay_w = rules.relay_w * factor
    return CostRules(rules.cap_w * factor, rules.source_w, relay_w, rules.objective_is_radiated)


@helper
def describe_priced(
    prices: JoulePrices,
    problem: Problem,
    layer: int,
    i: int,
    rate_mbps: float,
    links: Array,
    rules: CostRules,
) -> None:
    for option in range(len(prices.factors)):
        seen = _seen_at(prices.factors[option], rules, links, option, prices.links)
        describe_option(problem, layer, i, option, rate_mbps, prices.links, seen)


@only_with("relay_battery_j")
def note_spending(
    prices: JoulePrices,
    curve: Record,
    buyer: Record,
    links: Array,
    rules: CostRules,
    seconds: float,
) -> None:
    """Add what the relay that a pair has bought truly spends."""
    option, snr = widened(buyer.option), snr_on(curve, buyer.used_mhz)
    seen = _seen_at(prices.factors[option], rules, links, option, prices.links)
    sent_w = split_power(prices.links, option, snr, seen.cap_w)[1] / prices.factors[option]
    prices.spent_j[option] += (sent_w * counted_part(curve, snr) + rules.relay_w) * seconds


def best_factors(trial: Callable[[Array], tuple[float, Array]], supply_j: Array) -> Array:
    """`1 + price` for each relay. `trial` gives the bound at some factors, and the joules spent.

    A price climbs while its relay overspends, in steps that halve whenever it turns round.
    """
    logs, steps = np.zeros(len(supply_j)), np.full(len(supply_j), _FIRST_STEP)
    best_j, best, before = -math.inf, np.exp(logs), np.zeros(len(supply_j))
    for _ in range(_ROUNDS):
        bound_j, spent_j = trial(factors := np.exp(logs))
        if bound_j > best_j:
            best_j, best = bound_j, factors
        way = np.where(spent_j > supply_j, 1.0, -1.0 * (logs > 0))
        if not way.any():
            break
        steps *= np.select([way * before > 0, way * before < 0], [_GROWTH, 0.5], 1.0)
        logs, before = (logs + way * steps).clip(0.0, _HIGHEST), way
    return best
