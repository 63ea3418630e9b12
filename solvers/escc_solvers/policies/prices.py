"""Prices as the compiled rules read them, and those of `grc`."""

import functools
import math
from collections.abc import Callable, Mapping

from escc_env import Scenario
from escc_env.catalogue.entries import Entry
from escc_env.compiling.decorators import inline
from escc_env.engine.greedy import Prices
from escc_env.fields.terms import meter_prices
from escc_env.support.aliases import Array

Pricing = Callable[[Entry], Prices]
"""Gives the prices for what an episode comes from."""
NO_PART_IN_PRICES = {"observation": "compact", "invalid_action": "fallback"}
"""The fields that change no choice of a baseline, with their defaults."""


@inline
def prices_in(table: Array, row: int) -> Prices:
    own = table[row]
    return Prices(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7])


def greedy_prices(rules: Scenario) -> Prices:
    """`grc` counts only a move's energy, spread over the time until the next review."""
    return Prices(
        0.0, 0.0, meter_prices(vars(rules))["move_j"] / (rules.review_interval_s or math.inf)
    )


def _greedy_but(given: Mapping[str, float], entry: Entry) -> Prices:
    return greedy_prices(entry.scenario)._replace(**given)


def fixed_prices(**given: float) -> tuple[str, Pricing]:
    """A name and a pricing for these of `Prices`. The rest are `grc`'s."""
    return f"prices {given}", functools.partial(_greedy_but, given)
