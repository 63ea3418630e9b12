"""The placement that adds least power: the paper's GRC, for one request."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import NONE, action_of, at_level, block_of, placement_of
from escc_env.engine.batteries import affordable_w, has_batteries
from escc_env.engine.channel import added_power
from escc_env.engine.sending import newcomer_costs
from escc_env.engine.state import World, is_legal, links_on, stay_action
from escc_env.physics.cost import floor_on_added
from escc_env.physics.levels import level_leaving
from escc_env.physics.radio import DIRECT, LN2, slope_of

_NOISE = 1e-12
"""The rounding of an added power, as a part of its channel's."""

SPARE_DB = 3.0

Span = tuple[int, int]
Search = Callable[[Any, Span, Span, bool, bool, float], tuple[int, int, float]]


def greedy_search(
    slope: Callable[[Any, int, int], float], added_w: Callable[[Any, int, int, float], float]
) -> Search:
    """The one greedy choice, for episodes and for static networks alike.

    Both arguments take a request, a channel and an option, and give infinity where that is illegal.
    `added_w` also takes the least so far, and may give infinity for whatever cannot beat it.
    """

    @inline
    def search(
        request: Any, channels: Span, options: Span, every: bool, alike: bool, least_w: float
    ) -> tuple[int, int, float]:
        """The first placement that adds least, if that is under `least_w`; else NONE.

        Without a cap, the relay with the lowest slope beats the others at any share. So unless
        `every` one must be tried, only that is. Where channels are `alike`, it is found once.
        """
        best_k, best_option, relay = NONE, DIRECT, NONE
        for k in range(channels[0], channels[1]):
            if not every and (k == channels[0] or not alike):
                relay, lowest = NONE, math.inf
                for option in range(1, options[1]):
                    own = slope(request, k, option)
                    if own < lowest:
                        relay, lowest = option, own
            for n in range(options[0], options[1] if every else 2):
                option = n if every or n == DIRECT else relay
                watts = math.inf if option == NONE else added_w(request, k, option, least_w)
                if watts < least_w:
                    best_k, best_option, least_w = k, option, watts
        return best_k, best_option, least_w

    return search


class Prices(NamedTuple):
    """Watts counted against using a relay, taking an empty channel, and moving a served pair."""

    relay_w: float
    channel_w: float
    move_w: float
    mhz_w: float = 0.0
    """For each MHz of the channel, which keeps wide ones for the pairs that need them most."""
    drain_w: float = 0.0
    """For draining a relay as fast as its battery could bear until the horizon, and pro rata."""
    spare_db: float = SPARE_DB
    """The level is the lowest that leaves this much over the known need, or else the highest."""
    level: float = NONE
    """Unless it is NONE, the level in place of that."""
    hold_chance: float = 0.0
    """Where pairs choose together, the chance that one which would move stays instead."""


@inline
def plain_prices(move_w: float) -> Prices:
    return Prices(0.0, 0.0, move_w, 0.0, 0.0, SPARE_DB, float(NONE), 0.0)


@inline
def usual_move_w(world: World) -> float:
    """The price of a move, spread over the time until the next review."""
    return float(world.rules.move_j / world.rules.review_interval_s)


@inline
def _with_prices(world: World, prices: Prices, k: int, option: int, watts: float) -> float:
    watts += prices.channel_w if world.channels[k].count == 0 else 0.0
    watts += float(prices.mhz_w * world.channels[k].bandwidth)
    return watts + (prices.relay_w if option != DIRECT else 0.0)


@inline
def _level_for(world: World, prices: Prices, k: int, option: int) -> int:
    """With levels in watts, `added_power` must just have tried this placement."""
    if prices.level != NONE or not world.rules.has_levels:
        return max(int(prices.level), 0)
    links, snr = links_on(world, world.episode.request, k), world.work[world.channels[k].count].snr
    return level_leaving(world.rules, links, option, snr, math.pow(10.0, 0.1 * prices.spare_db))


@only_with("has_levels")
def _at_its_level(world: World, prices: Prices, action: int) -> int:
    k, option = placement_of(world.layout, action)
    if k == NONE:
        return action
    if world.rules.levels_are_watts:
        added_power(world, k, option)
    return at_level(world.layout, action, _level_for(world, prices, k, option))


@inline
def with_level(world: World, prices: Prices, action: int) -> int:
    """A legal action's placement, at the level that the prices ask for."""
    return _at_its_level(world, prices, action) if world.rules.has_levels else action


@only_with("relay_battery_j")
def _drain_price_w(world: World, prices: Prices, k: int, option: int) -> float:
    drain_w = newcomer_costs(world, k, option, _level_for(world, prices, k, option))[1]
    return prices.drain_w * drain_w / affordable_w(world, option - 1)


@inline
def _priced(world: World, prices: Prices, k: int, option: int) -> float:
    watts = _with_prices(world, prices, k, option, added_power(world, k, option))
    if prices.drain_w > 0.0 and option != DIRECT and has_batteries(world.rules):
        watts += _drain_price_w(world, prices, k, option)
    return watts


@inline
def priced_power(world: World, prices: Prices, action: int) -> float:
    """What an action adds, with the prices of its channel and its relay; infinite if illegal."""
    k, option = placement_of(world.layout, action)
    if not world.mask[action]:
        return math.inf
    if k == NONE:
        return float(world.rules.blocking_w)
    return _priced(world, prices, k, option)


@inline
def _slope(request: tuple[World, Prices], k: int, option: int) -> float:
    world = request[0]
    if not is_legal(world, k, option):
        return math.inf
    return slope_of(links_on(world, world.episode.request, k), option)


@inline
def _added_w(request: tuple[World, Prices], k: int, option: int, least_w: float) -> float:
    world, prices = request
    if not is_legal(world, k, option):
        return math.inf
    slot, channel = world.episode.request, world.channels[k]
    if world.episode.reconfigurations == 0:  # a controller's shares may not be the best
        load = world.pairs[slot].rate_mbps * LN2 / channel.bandwidth
        slope = slope_of(links_on(world, slot, k), option)
        floor_w = floor_on_added(world.rules, slope, load, option, channel.transmit_w)
        if _with_prices(world, prices, k, option, floor_w - _NOISE * channel.power_w) >= least_w:
            return math.inf
    return _priced(world, prices, k, option)


_search = greedy_search(_slope, _added_w)


@helper
def cheapest_among(
    world: World, prices: Prices, channels: Span, options: Span, least_w: float
) -> tuple[int, float]:
    """The action of these channels and options that adds least, and that; NONE if not under."""
    rules, whole = world.rules, options == (DIRECT, world.layout.options)
    every = rules.cap_w < math.inf or not whole or prices.drain_w > 0.0
    alike = rules.unconstrained and not rules.by_channel
    k, option, least_w = _search((world, prices), channels, options, every, alike, least_w)
    return NONE if k == NONE else action_of(world.layout, k, option), least_w


@helper
def least_added(world: World, prices: Prices) -> int:
    """The least added power plus prices. Staying wins ties, and then the lowest action."""
    layout, block, stay = world.layout, block_of(world.layout), stay_action(world)
    stay_w = math.inf if stay == NONE else priced_power(world, prices, stay) - prices.move_w
    best, least_w = cheapest_among(world, prices, (0, layout.channels), (0, layout.options), stay_w)
    best = stay if best == NONE else best
    if best == NONE or (world.mask[block] and world.rules.blocking_w < least_w):
        return block
    return with_level(world, prices, best)
