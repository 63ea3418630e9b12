"""The placement that adds least power: the paper's GRC, for one request."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import NONE, action_of, at_level, block_of, level_of, placement_of
from escc_env.engine.batteries import affordable_w, has_batteries
from escc_env.engine.channel_cost import (
    added_floor,
    added_power,
    blocked_w,
    cost_at_levels,
    floor_at_levels,
    load_on,
    outruns_plan,
    try_level,
)
from escc_env.engine.sending import newcomer_costs, newcomer_spare
from escc_env.engine.state import World, is_legal, links_on, stay_action, widened
from escc_env.physics.relaying import DIRECT, slope_of

_NOISE = 1e-12
"""The rounding of an added power, as a part of its channel's."""
_TIE = 1e-9
"""Under levels, costs that differ by less than this part of themselves are equal."""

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
    """On late links, the level is the lowest that leaves this much spare, or else the highest."""
    level: float = NONE
    """Unless it is NONE, the one level to take."""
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


@only_with("relay_battery_j")
def _drain_price_w(world: World, prices: Prices, k: int, option: int, level: int) -> float:
    drain_w = newcomer_costs(world, k, level)[1]
    return prices.drain_w * drain_w / affordable_w(world, option - 1)


@inline
def _with_drain(
    world: World, prices: Prices, k: int, option: int, level: int, watts: float
) -> float:
    """The placement must just have been tried."""
    if prices.drain_w > 0.0 and option != DIRECT and has_batteries(world.rules):
        return watts + _drain_price_w(world, prices, k, option, level)
    return watts


@inline
def _priced(world: World, prices: Prices, k: int, option: int) -> float:
    watts = _with_prices(world, prices, k, option, added_power(world, k, option))
    return _with_drain(world, prices, k, option, 0, watts)


@inline
def _beats(watts: float, spare: float, best_w: float, best_spare: float, scale_w: float) -> bool:
    """Less cost wins, and on a tie more to spare."""
    tie_w = _TIE * (abs(watts) + scale_w)
    return watts < best_w - tie_w or (watts <= best_w + tie_w and spare > best_spare * (1 + _TIE))


@inline
def _wanted_spare(prices: Prices) -> float:
    return math.pow(10.0, 0.1 * prices.spare_db) * (1.0 - 1e-12)


@inline
def _levels_to_try(world: World, prices: Prices) -> Span:
    rules, level = world.rules, 0
    if prices.level != NONE:
        return int(prices.level), int(prices.level) + 1
    if rules.levels_are_watts or not rules.late:
        return 0, world.layout.levels
    wanted = _wanted_spare(prices)
    while level + 1 < world.layout.levels and rules.level_values[level] < wanted:
        level += 1
    return level, level + 1


@inline
def _lacking_spare_w(
    world: World, prices: Prices, k: int, option: int, level: int, spare: float
) -> float:
    """What the pair would pay for the spare that the cap or the highest level denies it.

    Otherwise a weak link would look cheap for being held at the cap. With nothing to spare, a link
    fails about half of the time, which limits this.
    """
    rules = world.rules
    wanted = _wanted_spare(prices) if rules.levels_are_watts else rules.level_values[level]
    if spare >= wanted or wanted <= 1.0 or (rules.levels_are_watts and prices.level != NONE):
        return 0.0
    source_w, relay_w = newcomer_costs(world, k, level)
    lacking_w = (source_w + relay_w) * (wanted / spare - 1.0) if spare >= 1.0 else math.inf
    carried_mbps = world.pairs[world.episode.request].rate_mbps * min(spare, 1.0)
    return float(min(lacking_w, 0.5 * (rules.blocking_w + rules.shortfall_j * carried_mbps)))


@only_with("has_levels")
def _best_level(
    world: World, prices: Prices, k: int, option: int, levels: Span, before_w: float
) -> tuple[int, float, float]:
    """A placement's level, what it then adds with the prices, and what it has to spare."""
    best, least_w, most, late = levels[0], math.inf, 0.0, world.rules.late
    by_spare = late and not outruns_plan(world.rules)  # else the spare may be out of all reach
    for level in range(levels[0], levels[1]):
        watts = try_level(world, k, option, level, level > levels[0]) - before_w
        watts = _with_drain(world, prices, k, option, level, watts)
        spare = newcomer_spare(world, k, level)
        if late:
            watts += _lacking_spare_w(world, prices, k, option, level, spare)
        if by_spare or _beats(watts, spare, least_w, most, before_w):
            best, least_w, most = level, watts, spare
        if by_spare and level + 1 < levels[1] and spare >= _wanted_spare(prices):
            break
    return best, _with_prices(world, prices, k, option, least_w), most


@only_with("has_levels")
def _at_its_level(world: World, prices: Prices, k: int, option: int) -> tuple[int, float, float]:
    levels = _levels_to_try(world, prices)
    return _best_level(world, prices, k, option, levels, cost_at_levels(world, k))


@inline
def with_level(world: World, prices: Prices, action: int) -> int:
    """A legal action's placement, at the level that the prices ask for."""
    k, option = placement_of(world.layout, action)
    if k == NONE or not world.rules.has_levels:
        return action
    return at_level(world.layout, action, _at_its_level(world, prices, k, option)[0])


@inline
def priced_power(world: World, prices: Prices, action: int) -> float:
    """What an action's placement adds with the prices, at their level; infinite if illegal."""
    k, option = placement_of(world.layout, action)
    if not world.mask[action]:
        return math.inf
    if k == NONE:
        return blocked_w(world, widened(world.episode.request))
    if world.rules.has_levels:
        return _at_its_level(world, prices, k, option)[1]
    return _priced(world, prices, k, option)


@inline
def priced_with_level(world: World, prices: Prices, action: int) -> float:
    """`priced_power`, plus how far the action's own level costs more than the prices', or less."""
    k, option = placement_of(world.layout, action)
    if k == NONE or not world.rules.has_levels:
        return priced_power(world, prices, action)
    usual, priced_w, _ = _at_its_level(world, prices, k, option)
    level = level_of(world.layout, action)
    if level == usual:
        return priced_w
    usual_w = try_level(world, k, option, usual, False)
    return priced_w + abs(try_level(world, k, option, level, True) - usual_w)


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
    if world.episode.reconfigurations == 0:  # a controller's shares may not be the best
        slope = slope_of(links_on(world, world.episode.request, k), option)
        floor_w = added_floor(world, k, option, slope, load_on(world, k))
        floor_w -= _NOISE * world.channels[k].power_w
        if _with_prices(world, prices, k, option, floor_w) >= least_w:
            return math.inf
    return _priced(world, prices, k, option)


_search = greedy_search(_slope, _added_w)


@helper
def cheapest_among(
    world: World, prices: Prices, channels: Span, options: Span, least_w: float
) -> tuple[int, float]:
    """The placement among these that adds least to the plan, and that; NONE if not under."""
    rules, whole = world.rules, options == (DIRECT, world.layout.options)
    every = rules.cap_w < math.inf or not whole or prices.drain_w > 0.0
    alike = rules.unconstrained and not rules.by_channel
    k, option, least_w = _search((world, prices), channels, options, every, alike, least_w)
    return NONE if k == NONE else action_of(world.layout, k, option), least_w


@inline
def _sure_margin(world: World, prices: Prices, lowest: int) -> tuple[float, float]:
    """A margin that a newcomer is counted for, in power or in lacking spare, up to these watts."""
    rules = world.rules
    if not rules.levels_are_watts:
        return float(rules.level_values[lowest]), float(rules.max_power_w)
    wants_spare = rules.late and prices.level == NONE
    return _wanted_spare(prices) if wants_spare else 1.0, float(0.5 * rules.blocking_w)


@only_with("has_levels")
def _cheapest_at_levels(world: World, prices: Prices) -> tuple[int, float]:
    layout, best, levels = world.layout, stay_action(world), _levels_to_try(world, prices)
    stay, least_w, most = best, math.inf, 0.0
    margin, most_w = _sure_margin(world, prices, levels[0])
    if stay != NONE:
        k, option = placement_of(layout, stay)
        level, least_w, most = _at_its_level(world, prices, k, option)
        best, least_w = at_level(layout, stay, level), least_w - prices.move_w
    for k in range(layout.channels):
        before_w = cost_at_levels(world, k)
        for option in range(layout.options):
            action = action_of(layout, k, option)
            if action == stay or not world.mask[action]:
                continue
            floor_w = floor_at_levels(world, k, option, before_w, margin, most_w)
            if _beats(
                _with_prices(world, prices, k, option, floor_w), math.inf, least_w, 0.0, before_w
            ):
                level, watts, spare = _best_level(world, prices, k, option, levels, before_w)
                if _beats(watts, spare, least_w, most, before_w):
                    best, least_w, most = at_level(layout, action, level), watts, spare
    return best, least_w


@helper
def least_added(world: World, prices: Prices) -> int:
    """The least added power plus prices.

    Under levels, a tie goes to what leaves most to spare. Then staying wins, and then the lowest.
    """
    layout, block, stay = world.layout, block_of(world.layout), stay_action(world)
    if world.rules.has_levels:
        best, least_w = _cheapest_at_levels(world, prices)
    else:
        stay_w = math.inf if stay == NONE else priced_power(world, prices, stay) - prices.move_w
        channels, options = (0, layout.channels), (0, layout.options)
        best, least_w = cheapest_among(world, prices, channels, options, stay_w)
        best = stay if best == NONE else best
    if best == NONE:
        return block
    refused_w = blocked_w(world, widened(world.episode.request))
    return block if world.mask[block] and refused_w < least_w else best
