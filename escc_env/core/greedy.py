"""The action that adds least power: the paper's GRC, for one request."""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline
from escc_env.core.channel import added_power
from escc_env.core.cost import floor_on_added
from escc_env.core.radio import DIRECT, LN2, slope_of
from escc_env.core.state import NONE, World, links_on, options_of, stay_action

_NOISE = 1e-12
"""The rounding of an added power, as a part of its channel's."""


class Prices(NamedTuple):
    """Watts counted against using a relay, taking an empty channel, and moving a served pair."""

    relay_w: float
    channel_w: float
    move_w: float


@inline
def _best_relay(world: World, k: int) -> int:
    """The legal relay with the lowest slope. Without a cap, it beats the others at any share."""
    links, options = links_on(world, world.episode.request, k), options_of(world)
    best, least = NONE, math.inf
    for option in range(1, options):
        if world.mask[k * options + option]:
            slope = slope_of(links, option)
            if slope < least:
                best, least = option, slope
    return best


@inline
def _with_prices(world: World, prices: Prices, k: int, option: int, watts: float) -> float:
    watts += prices.channel_w if world.channels[k].count == 0 else 0.0
    return watts + (prices.relay_w if option != DIRECT else 0.0)


@inline
def priced_power(world: World, prices: Prices, k: int, option: int) -> float:
    """What a legal action adds, with the prices of its channel and its relay."""
    return _with_prices(world, prices, k, option, added_power(world, k, option))


@inline
def usual_move_w(world: World) -> float:
    """The price of a move, spread over the time until the next review."""
    return float(world.rules.switch_j / world.rules.review_s)


@helper
def least_added(world: World, prices: Prices) -> int:
    """The least added power plus prices. Staying wins ties, and then the lowest action."""
    rules, slot = world.rules, world.episode.request
    options, block, stay = options_of(world), len(world.mask) - 1, stay_action(world)
    capped, alike = rules.cap_w < math.inf, rules.unconstrained and not rules.by_channel
    floors_hold = world.episode.reconfigurations == 0  # a controller's shares may not be the best
    best, least, candidate = block, math.inf, NONE
    if stay != NONE:
        best = stay
        least = priced_power(world, prices, stay // options, stay % options) - prices.move_w
    for k in range(len(world.channels)):
        channel, links = world.channels[k], links_on(world, slot, k)
        load = world.pairs[slot].rate_mbps * LN2 / channel.bandwidth
        if not capped and (k == 0 or not alike):
            candidate = _best_relay(world, k)
        for n in range(options if capped else 2):
            option = n if capped or n == DIRECT else candidate
            if option == NONE or not world.mask[k * options + option]:
                continue
            floor = floor_on_added(rules, slope_of(links, option), load, option, channel.transmit_w)
            floor -= _NOISE * channel.power_w
            if floors_hold and _with_prices(world, prices, k, option, floor) >= least:
                continue
            cost = priced_power(world, prices, k, option)
            if cost < least:
                best, least = k * options + option, cost
    return block if world.mask[block] and rules.blocking_w < least else best
