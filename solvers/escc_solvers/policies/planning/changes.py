"""A random change to one action of a plan, and the changes to later ones that go with it."""

import math

from escc_env.lowlevel.compiling import Key, Record, helper, inline, row_type
from escc_env.lowlevel.compiling import randomness as rng
from escc_env.lowlevel.episodes import (
    Prices,
    World,
    added_power,
    least_added,
    options_of,
    priced_power,
    stay_action,
    widened,
)
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import DIRECT, NONE

STAY = -2
"""In a plan: leave the pair under review where it is, wherever that is."""
CHANGE = row_type("", "rank left joined trade freed later")
"""The pair of this `rank` has `left` one channel and `joined` another, and others may `trade`
places with it. `freed` is a relay to offer to them. `later` replaces its next move, unless NONE."""
_NOBODY, _ONE, _ALL, _BEST = range(4)


@inline
def _added_w(world: World, action: int) -> float:
    if not world.mask[action]:
        return math.inf
    if action == len(world.mask) - 1:
        return float(world.rules.blocking_w)
    return added_power(world, action // options_of(world), action % options_of(world))


@helper
def propose(world: World, change: Record, planned: int, added_w: Array, key: Key) -> int:
    """The cheapest of a few random actions. `added_w` remembers them, and starts as NaN."""
    options, block, stay = options_of(world), len(world.mask) - 1, stay_action(world)
    kind, k, option = rng.uniform(key, 0), planned // options, planned % options
    same_relay, same_channel = kind < 0.35 and planned != block, kind > 0.7 and planned != block
    best, least = planned, math.inf
    for n in range(1 + rng.below(key, 1, 4 if same_relay else 12 if same_channel else 40)):
        action = rng.below(key, 8 + n, block)
        action = action - action % options + option if same_relay else action
        action = k * options + action % options if same_channel else action
        if math.isnan(added_w[action]):
            added_w[action] = _added_w(world, action)
        if action != planned and added_w[action] < least:
            best, least = action, added_w[action]
    special = rng.uniform(key, 2)
    if special < 0.05 and world.mask[block]:
        best = block
    elif special > 0.7 and stay not in (NONE, planned):
        best = stay
    change.rank, change.left, change.joined = (
        world.pairs[world.episode.request].rank,
        k,
        best // options,
    )
    moved = change.left != change.joined and block not in (best, planned)
    change.trade = rng.below(key, 3, 4) if moved else _NOBODY
    change.freed = option if best % options != option and rng.uniform(key, 4) < 0.7 else DIRECT
    change.later = NONE if rng.uniform(key, 5) < 0.5 else planned if best == stay else STAY
    return best


@inline
def _cheapest(world: World, prices: Prices, first: int, stop: int, stride: int) -> int:
    best, least = NONE, math.inf
    for action in range(first, stop, stride):
        k, option = action // options_of(world), action % options_of(world)
        cost = priced_power(world, prices, k, option) if world.mask[action] else math.inf
        if cost < least:
            best, least = action, cost
    return best


@inline
def _traded(world: World, prices: Prices, change: Record, action: int, key: Key) -> int:
    options = options_of(world)
    k, option = action // options, action % options
    if k == change.joined and change.trade == _BEST:
        return _cheapest(world, prices, option, len(world.mask) - 1, options)
    if k == change.joined and change.trade == _ONE and rng.uniform(key, 0) < 0.6:
        change.trade = _NOBODY
        return widened(change.left) * options + option
    if k in (widened(change.joined), widened(change.left)) and change.trade == _ALL:
        return (widened(change.left) + change.joined - k) * options + option  # type: ignore[no-any-return]
    return action


@helper
def adapt(world: World, prices: Prices, change: Record, planned: int, key: Key) -> int:
    """A legal action for a later decision of the trial: as planned, or else near it."""
    options, block, stay, action = (
        options_of(world),
        len(world.mask) - 1,
        stay_action(world),
        planned,
    )
    if stay != NONE and world.pairs[world.episode.request].rank == change.rank:
        if change.later >= 0 or (change.later == STAY and planned != stay):
            action, change.later = stay if change.later == STAY else widened(change.later), NONE
    elif action not in (NONE, block):
        traded = action if action == stay else _traded(world, prices, change, action, key)
        action = action if traded == NONE else traded
        offered = action - action % options + change.freed
        if change.freed != DIRECT and world.mask[offered] and rng.uniform(key, 1) < 0.6:
            handicap_w = prices.move_w if action == stay else 0.0
            if _added_w(world, offered) + handicap_w < _added_w(world, action):
                action, change.freed = offered, action % options
    if action not in (NONE, block) and not world.mask[action] and stay == NONE:
        action = _cheapest(
            world, prices, action - action % options, action - action % options + options, 1
        )
    return action if action != NONE and world.mask[action] else least_added(world, prices)
