"""Annealing a whole episode's actions, by replaying it with its true future.

A sweep goes through the decisions in order, and tries other actions at each. A trial follows the
plan from there, with some changes to match, until it is back in a state that the plan passes
through. The energy from there on is known.
"""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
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
from escc_env.engine.batteries import has_batteries
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.greedy import (
    Prices,
    cheapest_among,
    least_added,
    plain_prices,
    priced_power,
    with_level,
)
from escc_env.engine.randomness import Key
from escc_env.engine.state import (
    Batch,
    NetworkData,
    World,
    is_displaced,
    stay_action,
    widened,
    world_of,
)
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Record, Table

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


ROWS = 3
"""Of the batch: the start, the plan's way, and a trial."""
STEP = row_type(
    joules=float,  # in the plan, the energy from it to the end; in a log, its own
    offer=np.uint64,  # see `_offer`
    state=np.uint64,  # see `_state`
    action=int,  # its placement, or STAY
    level=int,
)
"""A decision."""


class Search(NamedTuple):
    plan: Table  # an open hash table, by `offer`
    log: Table  # [step]
    change: Table  # [1]
    added_w: Array  # [action]

    @classmethod
    def new(cls, decisions: int, actions: int) -> "Search":
        plan = np.zeros(8 << decisions.bit_length(), STEP)
        return cls(plan, np.zeros(2 * decisions + 64, STEP), np.zeros(1, CHANGE), np.zeros(actions))


_PROBES = 32


@inline
def _offer(world: World) -> Key:
    """Names a decision in a way that no earlier action changes."""
    episode = world.episode
    index = 2 * world.pairs[episode.request].rank + (episode.current != NONE)
    return rng.subkey(rng.subkey(np.float64(episode.time_s).view(np.uint64), 0), index)


@helper
def _state(world: World) -> Key:
    """A hash of the decision, of where every pair is, and of the relays' charges."""
    state = rng.subkey(_offer(world), world.episode.current)
    for slot in world.queue[: world.episode.present]:
        pair = world.pairs[slot]
        place = (widened(pair.channel) << 16) + (widened(pair.option) << 2) + widened(pair.status)
        place += widened(pair.level) << 32 if pair.channel != NONE else 0
        state += rng.subkey(np.uint64(pair.rank) << np.uint64(32), place)
    for j in range(len(world.relays) if has_batteries(world.rules) else 0):
        state += rng.subkey(np.float64(world.relays[j].charge_j).view(np.uint64), j)
    return state


@kernel
def state_of(batch: Batch, env: int) -> int:
    return np.uint64(_state(world_of(batch, env, 0))).view(np.int64)  # type: ignore[return-value]


@inline
def _find(plan: Table, offer: Key) -> int:
    """Its row, or a free one, or in a crowded table one that it may take."""
    at = np.int64(offer >> np.uint64(1))
    for _ in range(_PROBES):
        at = (at + 1) & (len(plan) - 1)
        if plan[at].offer == offer or plan[at].offer == 0:
            break
    return int(at)


@inline
def _planned(world: World, step: Record, offer: Key) -> int:
    if step.offer != offer:
        return NONE
    return stay_action(world) if step.action == STAY else widened(step.action)


@inline
def _levelled(world: World, prices: Prices, action: int, step: Record, offer: Key) -> int:
    """The action at the plan's level, or else at the rule's."""
    if step.offer == offer and (step.action == STAY or serves(world.layout, step.action)):
        return at_level(world.layout, action, widened(step.level))
    return with_level(world, prices, action)


@helper
def _take(world: World, data: NetworkData, action: int, step: Record) -> float:
    step.offer, step.state = _offer(world), _state(world)
    placement, step.level = at_level(world.layout, action, 0), level_of(world.layout, action)
    step.action = STAY if placement == stay_action(world) else placement
    step.joules = take_step(world, data, action)
    return float(step.joules)


@helper
def _adopt(search: Search, count: int, rest_j: float) -> None:
    for n in range(count - 1, -1, -1):
        rest_j += search.log[n].joules
        at = _find(search.plan, search.log[n].offer)
        search.plan[at] = search.log[n]
        search.plan[at].joules = rest_j


@helper
def _follow(world: World, search: Search, prices: Prices) -> int:
    offer = _offer(world)
    step = search.plan[_find(search.plan, offer)]
    action = _planned(world, step, offer)
    if action == NONE or not world.mask[action]:
        return least_added(world, prices)
    return _levelled(world, prices, action, step, offer)


@kernel
def replay(
    batch: Batch, data: NetworkData, prices: Prices, search: Search, out: Table
) -> tuple[float, int]:
    """Follow the plan, or the rule where it has none. Returns the energy and the number of steps.

    If they fit, the steps go to `out`, and the plan is brought up to date.
    """
    copy_episode(batch, 0, batch, 1)
    world, joules, count = world_of(batch, 1, 0), 0.0, 0
    while not world.episode.done:
        action, at = _follow(world, search, prices), min(count, len(out) - 1)
        joules += _take(world, data, action, search.log[at])
        out[at] = search.log[at]
        out[at].action, count = action, count + 1
    if count <= len(out):
        _adopt(search, count, 0.0)
    return joules, count


@inline
def _try(
    world: World,
    data: NetworkData,
    prices: Prices,
    search: Search,
    action: int,
    key: Key,
    limits_j: tuple[float, float],
) -> int:
    """Adopt the trial if it spends under the first limit. The second ends a hopeless one early."""
    joules, count, rest_j = _take(world, data, action, search.log[0]), 1, 0.0
    while not world.episode.done:
        offer = _offer(world)
        step = search.plan[_find(search.plan, offer)]
        # Only a displaced pair's decision can be missing from the plan's way, and be out of date.
        if step.offer == offer and not is_displaced(world):
            if step.state == _state(world):
                rest_j = step.joules
                break
            if joules + step.joules > limits_j[1]:
                return count
        if count == len(search.log):
            return count
        planned = _planned(world, step, offer)
        action = adapt(world, prices, search.change[0], planned, rng.subkey(key, count))
        action = _levelled(world, prices, action, step, offer)
        joules, count = joules + _take(world, data, action, search.log[count]), count + 1
    if joules + rest_j < limits_j[0]:
        _adopt(search, count, rest_j)
    return count


@kernel
def sweep(
    batch: Batch,
    data: NetworkData,
    prices: Prices,
    search: Search,
    key: Key,
    trials: int,
    hopeless_j: float,
    heat_j: float,
    most: float,
) -> int:
    """One pass, after a `replay`. Returns the steps that it simulated, which stop at `most`."""
    way, copy = 1, 2
    copy_episode(batch, 0, batch, way)
    world, trial, steps = world_of(batch, 1, 0), world_of(batch, 2, 0), 0
    while not world.episode.done and steps < most:
        offer = _offer(world)
        step = search.plan[_find(search.plan, offer)]
        for action in range(len(search.added_w)):
            search.added_w[action] = math.nan
        for n in range(trials if step.offer == offer and step.state == _state(world) else 0):
            draws = rng.subkey(rng.subkey(key, steps), n)
            planned = _follow(world, search, prices)
            action = propose(
                world, prices, search.change[0], planned, search.added_w, rng.subkey(draws, 0)
            )
            if action != planned:
                copy_episode(batch, way, batch, copy)
                limit_j = step.joules + heat_j * rng.exponential(draws, 1)
                limits_j = limit_j, limit_j + hopeless_j
                steps += 1 + _try(
                    trial, data, prices, search, action, rng.subkey(draws, 2), limits_j
                )
        take_step(world, data, _follow(world, search, prices))
        steps += 1
    return steps
