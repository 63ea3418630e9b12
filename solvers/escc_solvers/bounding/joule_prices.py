"""Prices on the relays' joules, by which the bound counts their batteries.

In no run of time does a relay spend more than its supply. So adding `price * (spent - supply)` for
each relay and run raises no policy's energy, and a bound on that sum is valid at any prices.
A relay whose watts cost
`1 + price` each is like one whose gain to every destination is that much lower.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from escc_env.lowlevel.compiling import Record, helper, inline
from escc_env.lowlevel.episodes import supply_j
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import DIRECT, CostRules, counted_part, snr_on, split_power
from escc_solvers.static.assignment import Problem, describe_option

_PERIODS, _ROUNDS, _HIGHEST = 4, 60, 1e20
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.1, 1.2, 0.6
"""Steps are parts of the factor."""


class JoulePrices(NamedTuple):
    """The time that is left falls into periods. Each moment counts to the one in which it begins."""

    period: Array  # [1] the present one
    ends_s: Array  # [period]
    lasted_s: Array  # [period] its moments so far
    factors: Array  # [period, option] 1 + the price of its relay's joules
    spent_j: Array  # [period, option] by its relay, in the pooled bound's trades so far
    links: Array  # scratch


def period_ends_s(rules: Record, now_s: float) -> Array:
    """Where nothing is recharged, one price for all the time is best."""
    periods = _PERIODS if supply_j(rules, 0.0, 1.0) else 1
    return np.r_[np.linspace(now_s, rules.horizon_s, periods + 1)[1:-1], math.inf]  # type: ignore[no-any-return]


def new_joule_prices(ends_s: Array, factors: Array) -> JoulePrices:
    """`factors` has a column for each relay."""
    table, links = np.insert(factors, DIRECT, 1.0, axis=1), np.zeros(2 * factors.shape[1] + 1)
    lasted_s, period = np.zeros(len(ends_s)), np.zeros(1, np.int64)
    return JoulePrices(period, ends_s, lasted_s, table, np.zeros(table.shape), links)


@inline
def begin_moment(prices: JoulePrices, time_s: float, seconds: float) -> None:
    while time_s >= prices.ends_s[prices.period[0]]:
        prices.period[0] += 1
    prices.lasted_s[prices.period[0]] += seconds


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
    factors = prices.factors[prices.period[0]]
    for option in range(len(factors)):
        seen = _seen_at(factors[option], rules, links, option, prices.links)
        describe_option(problem, layer, i, option, rate_mbps, prices.links, seen)


@helper
def note_spending(
    prices: JoulePrices,
    curve: Record,
    buyer: Record,
    links: Array,
    rules: CostRules,
    seconds: float,
) -> None:
    """Add what the relay that a pair has bought truly spends."""
    option, snr = np.int64(buyer.option), snr_on(curve, buyer.used_mhz)
    factor = prices.factors[prices.period[0], option]
    seen = _seen_at(factor, rules, links, option, prices.links)
    sent_w = split_power(prices.links, option, snr, seen.cap_w)[1] / factor
    prices.spent_j[prices.period[0], option] += (
        sent_w * counted_part(curve, snr) + rules.relay_w
    ) * seconds


class Limits(NamedTuple):
    """Each relay's supply in every run of consecutive periods."""

    covers: Array  # [run, period] 1 for its periods
    supply_j: Array  # [run, relay]

    @classmethod
    def of(cls, rules: Record, charge_j: Array, period_s: Array) -> "Limits":
        """A run from now has the present charge, and a later one at most a full battery."""
        first, last = np.triu_indices(len(period_s))
        periods = np.arange(len(period_s))
        covers = 1.0 * ((first[:, None] <= periods) & (periods <= last[:, None]))
        starts_j = np.where(first[:, None] == 0, charge_j, rules.relay_battery_j)
        return cls(covers, supply_j(rules, starts_j, covers @ period_s[:, None]))

    def factors(self, prices: Array) -> Array:
        return 1.0 + self.covers.T @ prices  # type: ignore[no-any-return]

    def refund_j(self, prices: Array) -> float:
        return float((prices * self.supply_j).sum())


def best_prices(trial: Callable[[Array], tuple[float, Array]], limits: Limits) -> Array:
    """`[run, relay]`. `trial` gives the bound before the refund, and the joules of each period.

    A price climbs while its relay overspends, in steps that shrink whenever it turns round.
    """
    best = prices = before = np.zeros(limits.supply_j.shape)
    best_j, steps = -math.inf, np.full(prices.shape, _FIRST_STEP)
    for _ in range(_ROUNDS):
        gross_j, spent_j = trial(factors := limits.factors(prices))
        if (bound_j := gross_j - limits.refund_j(prices)) > best_j:
            best_j, best = bound_j, prices
        way = np.where(limits.covers @ spent_j > limits.supply_j, 1.0, -1.0 * (prices > 0))
        if not way.any():
            break
        steps *= np.select([way * before > 0, way * before < 0], [_GROWTH, _SHRINKAGE], 1.0)
        steps, usual = steps.clip(max=1.0), limits.covers @ factors / limits.covers.sum(1)[:, None]
        prices, before = (prices + way * steps * usual).clip(0.0, _HIGHEST), way
    return best
