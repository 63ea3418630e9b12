"""A random change to one action of a plan, and the changes to later ones that go with it."""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.compiling.rows import row_type
from escc_env.engine import randomness as rng
from escc_env.engine.actions import (
    NONE,
    action_of,
    at_level,
    block_of,
    level_of,
    placement_of,
    serves,
)
from escc_env.engine.greedy import (
    Prices,
    cheapest_among,
    least_added,
    plain_prices,
    priced_power,
    with_level,
)
from escc_env.engine.randomness import Key
from escc_env.engine.state import World, stay_action, widened
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Record

STAY = -2
"""In a plan: leave the pair under review where it is, wherever that is."""
CHANGE = row_type(
    rank=int,  # the pair whose action was changed
    left=int,  # the channel that it left
    joined=int,  # and the one that it joined
    trade=int,  # who may trade places with it
    freed=int,  # a relay to offer to later pairs, or DIRECT
    later=int,  # what replaces its next move, or NONE
)
_NOBODY, _ONE, _ALL, _BEST = range(4)


@helper
def _added_w(world: World, action: int) -> float:
    return priced_power(world, plain_prices(0.0), action)


@helper
def propose(
    world: World, prices: Prices, change: Record, planned: int, added_w: Array, key: Key
) -> int:
    """Another placement at the planned level, or half of the time another level."""
    layout, level = world.layout, level_of(world.layout, planned)
    if layout.levels > 1 and prices.level == NONE and rng.uniform(key, 6) < 0.5:
        change.rank, change.trade, change.freed, change.later = NONE, _NOBODY, DIRECT, NONE
        return at_level(
            layout, planned, (level + 1 + rng.below(key, 7, layout.levels - 1)) % layout.levels
        )
    action = _other_placement(world, change, at_level(layout, planned, 0), added_w, key)
    if serves(layout, planned):
        return at_level(layout, action, level)
    return with_level(world, prices, action)


@inline
def _other_placement(world: World, change: Record, planned: int, added_w: Array, key: Key) -> int:
    """The cheapest of a few random actions. `added_w` remembers them, and starts as NaN."""
    layout, block, stay = world.layout, block_of(world.layout), stay_action(world)
    kind, (k, option) = rng.uniform(key, 0), placement_of(layout, planned)
    same_relay, same_channel = kind < 0.35 and planned != block, kind > 0.7 and planned != block
    best, least = planned, math.inf
    for n in range(1 + rng.below(key, 1, 4 if same_relay else 12 if same_channel else 40)):
        drawn = divmod(rng.below(key, 8 + n, layout.channels * layout.options), layout.options)
        action = action_of(
            layout, k if same_channel else drawn[0], option if same_relay else drawn[1]
        )
        if math.isnan(added_w[action]):
            added_w[action] = _added_w(world, action)
        if action != planned and added_w[action] < least:
            best, least = action, added_w[action]
    special = rng.uniform(key, 2)
    if special < 0.05 and world.mask[block]:
        best = block
    elif special > 0.7 and stay not in (NONE, planned):
        best = stay
    change.rank, change.left = world.pairs[world.episode.request].rank, k
    change.joined, new_option = placement_of(layout, best)
    moved = change.left != change.joined and block not in (best, planned)
    change.trade = rng.below(key, 3, 4) if moved else _NOBODY
    change.freed = option if new_option != option and rng.uniform(key, 4) < 0.7 else DIRECT
    change.later = NONE if rng.uniform(key, 5) < 0.5 else planned if best == stay else STAY
    return best


@inline
def _traded(world: World, prices: Prices, change: Record, action: int, key: Key) -> int:
    layout, left, joined = world.layout, widened(change.left), widened(change.joined)
    k, option = placement_of(layout, action)
    if k == joined and change.trade == _BEST:
        return cheapest_among(world, prices, (0, layout.channels), (option, option + 1), math.inf)[
            0
        ]
    if k == joined and change.trade == _ONE and rng.uniform(key, 0) < 0.6:
        change.trade = _NOBODY
        return action_of(layout, left, option)
    if k in (joined, left) and change.trade == _ALL:
        return action_of(layout, left + joined - k, option)
    return action


@helper
def adapt(world: World, prices: Prices, change: Record, planned: int, key: Key) -> int:
    """A legal action for a later decision of the trial: as planned, or else near it."""
    layout, stay, action = world.layout, stay_action(world), planned
    if stay != NONE and world.pairs[world.episode.request].rank == change.rank:
        if change.later >= 0 or (change.later == STAY and planned != stay):
            action, change.later = stay if change.later == STAY else widened(change.later), NONE
    elif serves(layout, action):
        traded = action if action == stay else _traded(world, prices, change, action, key)
        action = action if traded == NONE else traded
        k, option = placement_of(layout, action)
        offered = action_of(layout, k, widened(change.freed))
        if change.freed != DIRECT and world.mask[offered] and rng.uniform(key, 1) < 0.6:
            handicap_w = prices.move_w if action == stay else 0.0
            if _added_w(world, offered) + handicap_w < _added_w(world, action):
                action, change.freed = offered, option
    if serves(layout, action) and not world.mask[action] and stay == NONE:
        k = placement_of(layout, action)[0]
        action = cheapest_among(world, prices, (k, k + 1), (0, layout.options), math.inf)[0]
    return action if action != NONE and world.mask[action] else least_added(world, prices)
