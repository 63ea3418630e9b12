"""Prices on the relays' joules, by which the bound counts their batteries.

No relay spends more than its supply. So adding `price * (spent - supply)` for each one raises no
policy's energy, and a bound on that sum is valid at any prices. A relay whose watts cost
`1 + price` each is like one whose gain to every destination is that much lower.

The search makes a few quick passes over the episode. Each raises the price of the relays that
overspend, and lowers the others'. The result is the bound at the best prices, or at none.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.state import widened
from escc_env.physics.cost import CostRules, counted_part, snr_on
from escc_env.physics.relaying import DIRECT, hops, least_slope, split_power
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


ROUNDING_WITH_LEVELS = 1e-6
"""A pair may then fall short of its rate by a part in a billion, which saves up to 200 of power."""


@inline
def _seen_at(factor: float, rules: Record, links: Array, option: int, out: Array) -> CostRules:
    """Write the option's links as the price makes them seem. The cap grows with the watts.

    At a level in watts, the source and the relay send alike. Under any relaying rule, that costs no
    less than two equal hops of the same least slope, with no direct link.
    """
    out[0] = links[0]
    if option != DIRECT:
        sr, rd = hops(links, option - 1)
        if rules.levels_are_watts:
            out[0], sr = 0.0, 2.0 / least_slope(rules, links, option)
            rd = sr
        out[2 * option - 1], out[2 * option] = sr, rd / factor
    # With levels, planning knows no cap, but whoever gets through has obeyed one.
    cap_w = rules.level_values[rules.levels - 1] if rules.levels_are_watts else rules.max_power_w
    cap_w = max(cap_w * (1.0 + ROUNDING_WITH_LEVELS), 1e-300) if rules.has_levels else cap_w
    relay_w = rules.relay_w * factor
    return CostRules(cap_w * factor, rules.source_w, relay_w, rules.objective_is_radiated)


@helper
def describe_priced(
    prices: JoulePrices,
    problem: Problem,
    layer: int,
    i: int,
    rate_mbps: float,
    links: Array,
    rules: Record,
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
    rules: Record,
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
