"""The policies that follow a fixed rule, compiled for a whole batch of environments."""

import functools
import math
from typing import Any

import numpy as np

from escc_env import ESCCEnv, InputError
from escc_env.catalogue.entries import Entry
from escc_env.compiling.decorators import helper, inline, kernel, only_with
from escc_env.engine import randomness as rng
from escc_env.engine.actions import NONE, action_of, block_of, level_of
from escc_env.engine.channel_cost import added_power, mean_heard, newcomer_power
from escc_env.engine.greedy import Prices, least_added, with_level
from escc_env.engine.state import Batch, World, is_legal, links_on, stay_action, world_of
from escc_env.env import simulator_of
from escc_env.physics.relaying import DIRECT, hops
from escc_env.runtime.simulator import Observation, Simulator
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import real_number, whole_number
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policies.prices import PerEpisode, Pricing, prices_in
from escc_solvers.policy import Policy, unwrap

RANDOM, RANDOM_PLACE, ONLINE, MAX_MIN, QUIETEST, LEAST_ADDED, GIVEN = range(7)

LEVEL_OPTIONS = ("level", "spare_db")
LevelChoice = dict[str, float]
"""`level` or `spare_db`, if the user gave one."""

AVOID = 1e250
"""A price above any power: what carries it is taken only if nothing else is legal."""


@inline
def _is_drawn(world: World, action: int, any_level: bool) -> bool:
    return bool(world.mask[action] and (any_level or level_of(world.layout, action) == 0))


@inline
def _random(world: World, any_level: bool) -> int:
    legal = 0
    for action in range(len(world.mask)):
        legal += _is_drawn(world, action, any_level)
    skip = rng.below(rng.stream(world.episode.seed, rng.POLICY), world.episode.decisions, legal)
    action = 0
    while skip or not _is_drawn(world, action, any_level):
        skip -= _is_drawn(world, action, any_level)
        action += 1
    return action


@inline
def _online(world: World) -> int:
    """Algorithm 3, lines 1 and 6. It never moves a served pair."""
    if stay_action(world) != NONE:
        return stay_action(world)
    options, quietest = world.layout.options, NONE
    for k in range(len(world.channels)):
        if quietest == NONE or world.channels[k].power_w < world.channels[quietest].power_w:
            for option in range(options):
                if is_legal(world, k, option):
                    quietest = k
    best, least = block_of(world.layout), math.inf
    for option in range(options if quietest != NONE else 0):
        if is_legal(world, quietest, option):
            added_power(world, quietest, option)
            own_w = newcomer_power(world, quietest)
            if own_w < least:
                best, least = action_of(world.layout, quietest, option), own_w
    return best


@inline
def _weaker_hop(world: World, k: int, option: int) -> float:
    if not is_legal(world, k, option):
        return -1.0
    links = links_on(world, world.episode.request, k)
    if option == DIRECT:
        return float(links[0])
    from_source, to_destination = hops(links, option - 1)
    return min(from_source, to_destination)


@inline
def _max_min(world: World) -> int:
    """Among equals, as where channels are alike, it stays, or else adds least power."""
    layout, strongest = world.layout, 0.0
    for k in range(layout.channels):
        for option in range(layout.options):
            strongest = max(strongest, _weaker_hop(world, k, option))
    best, least_w = block_of(layout), math.inf
    for k in range(layout.channels):
        for option in range(layout.options):
            if _weaker_hop(world, k, option) == strongest:
                action = action_of(layout, k, option)
                added_w = -1.0 if action == stay_action(world) else added_power(world, k, option)
                if added_w < least_w:
                    best, least_w = action, added_w
    return best


@only_with("interference")
def _quietest(world: World) -> int:
    """The least interference at the destination, and then what costs the newcomer least."""
    best, least = block_of(world.layout), (math.inf, math.inf)
    for k in range(len(world.channels)):
        heard = mean_heard(world, k, DIRECT) if world.rules.interference else 0.0
        for option in range(world.layout.options if heard <= least[0] else 0):
            if is_legal(world, k, option):
                added_power(world, k, option)
                if (heard, newcomer_power(world, k)) < least:
                    best, least = (
                        action_of(world.layout, k, option),
                        (heard, newcomer_power(world, k)),
                    )
    return best


@inline
def _placement(world: World, rule: int, given: int) -> int:
    if rule == RANDOM or rule == RANDOM_PLACE:
        return _random(world, rule == RANDOM)
    if rule == QUIETEST:
        return _quietest(world)
    if rule == ONLINE:
        return _online(world)
    return _max_min(world) if rule == MAX_MIN else given


@helper
def rule_action(world: World, rule: int, prices: Prices, given: int) -> int:
    if rule == LEAST_ADDED:
        return least_added(world, prices)
    action = _placement(world, rule, given)
    return action if rule == RANDOM else with_level(world, prices, action)


@kernel
def choose(batch: Batch, rule: int, prices: Array, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        if world.episode.request == NONE:
            out[env] = block_of(world.layout)
        else:
            out[env] = rule_action(world, rule, prices_in(prices, env), out[env])


def level_choice(env: object, options: dict[str, Any]) -> LevelChoice:
    levels = simulator_of(unwrap(env)).features.levels
    level, spare_db = (options.get(option) for option in LEVEL_OPTIONS)
    if level is not None and spare_db is not None:
        raise InputError("spare_db: does not go with level, which fixes the level")
    if level and not levels:
        raise InputError("level: this scenario has no levels of power; set margins_db")
    if level is not None:
        return {"level": float(whole_number("level", level, 0, max(levels - 1, 0)))}
    if spare_db is not None:
        return {"spare_db": real_number("spare_db", spare_db, *limits.MARGIN_DB)}
    return {}


def _levelled(pricing: Pricing, choice: LevelChoice, entry: Entry) -> Prices:
    return pricing(entry)._replace(**choice)


def with_levels(name: str, pricing: Pricing, choice: LevelChoice) -> tuple[str, Pricing]:
    """The same prices, with the user's choice of level."""
    return f"{name} {choice}", functools.partial(_levelled, pricing, choice)


def at_usual_levels(simulator: Simulator, actions: Array) -> Array:
    """For an agent that knows no levels: its placements, at the levels that `grc` would take."""
    found = np.array(actions, np.int64)
    choose(simulator.batch, GIVEN, np.tile(Prices(0.0, 0.0, 0.0), (len(found), 1)), found)
    return found


class Heuristic(OwnsArrays, Policy):
    """A compiled rule that reads the present state of its environment, single or vector.

    Pricings that have the same `name` must give the same prices.
    """

    def __init__(self, env: object, rule: int, name: str, pricing: Pricing) -> None:
        self.env, self.rule = unwrap(env), rule
        self._ownership = Ownership(env)
        self._prices = PerEpisode(simulator_of(self.env), name, pricing)

    def _choose(self, batch: Batch, prices: Array, out: Array) -> None:
        choose(batch, self.rule, prices, out)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        simulator = simulator_of(self.env)
        actions = np.empty(simulator.envs, np.int64)
        self._choose(simulator.batch, self._prices(), actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions
