"""The few actions that are worth trying on forks."""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import NONE, action_of, at_level, block_of, level_of
from escc_env.engine.greedy import Prices, priced_power, with_level
from escc_env.engine.state import World, stay_action
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array

_RELAYS = 3
MOST_CANDIDATES = 5 + 4 * (1 + _RELAYS)


@inline
def _price_actions(world: World, prices: Prices, priced_w: Array) -> None:
    stay = stay_action(world)
    for action in range(len(world.mask)):
        if level_of(world.layout, action):
            priced_w[action] = priced_w[at_level(world.layout, action, 0)]
            continue
        priced_w[action] = priced_power(world, prices, action)
        priced_w[action] -= prices.move_w if action == stay else 0.0


@helper
def _add(listed: Array, count: int, action: int) -> int:
    for n in range(count):
        action = NONE if listed[n] == action else action
    if action == NONE:
        return count
    listed[count] = action
    return count + 1


@inline
def _add_channels(
    world: World, option: int, priced_w: Array, limit_w: float, listed: Array, count: int
) -> int:
    """The two cheapest busy channels, and the cheapest and the dearest of the empty ones.

    A light pair does well to leave the wide, empty channels to those who come later.
    """
    busy = second = wide = narrow = NONE
    for k in range(len(world.channels)):
        action = action_of(world.layout, k, option)
        cost = priced_w[action]
        if not cost < limit_w:
            continue
        if world.channels[k].count == 0:
            wide = action if wide == NONE or cost < priced_w[wide] else wide
            narrow = action if narrow == NONE or cost > priced_w[narrow] else narrow
        elif busy == NONE or cost < priced_w[busy]:
            busy, second = action, busy
        elif second == NONE or cost < priced_w[second]:
            second = action
    for action in (busy, second, wide, narrow):
        count = _add(listed, count, action)
    return count


@inline
def _add_levels(world: World, prices: Prices, listed: Array, count: int) -> int:
    """Give each placement the rule's level, and add the rule's own choice at the next ones."""
    layout = world.layout
    for n in range(count):
        listed[n] = with_level(world, prices, listed[n])
    own = level_of(layout, listed[0])
    for level in (own - 1, own + 1):
        if prices.level == NONE and 0 <= level < layout.levels:
            count = _add(listed, count, at_level(layout, listed[0], level))
    return count


@helper
def list_candidates(
    world: World, prices: Prices, reach_w: float, priced_w: Array, listed: Array
) -> int:
    """Add to the rule's own choice in `listed[0]` those within `reach_w` of it. Returns the count.

    Also fills in each action's added power with the rule's prices.
    """
    _price_actions(world, prices, priced_w)
    layout = world.layout
    listed[0] = at_level(layout, listed[0], 0)
    limit_w = priced_w[listed[0]] + reach_w
    count = _add_channels(world, DIRECT, priced_w, limit_w, listed, 1)
    for action in (stay_action(world), block_of(layout)):
        count = _add(listed, count, action if priced_w[action] < limit_w else NONE)
    previous = (-math.inf, DIRECT)
    for _ in range(_RELAYS):
        best = (limit_w, DIRECT)
        for option in range(1, layout.options):
            least = math.inf
            for k in range(layout.channels):
                least = min(least, priced_w[action_of(layout, k, option)])
            best = (least, option) if previous < (least, option) < best else best
        count, previous = _add_channels(world, best[1], priced_w, limit_w, listed, count), best
    return _add_levels(world, prices, listed, count)
