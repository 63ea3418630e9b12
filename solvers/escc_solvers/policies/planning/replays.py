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
from escc_env.engine.actions import NONE, at_level, level_of, serves
from escc_env.engine.batteries import has_batteries
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.greedy import Prices, least_added, with_level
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
from escc_env.support.aliases import Array, Record, Table
from escc_solvers.policies.planning.changes import CHANGE, STAY, adapt, propose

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
