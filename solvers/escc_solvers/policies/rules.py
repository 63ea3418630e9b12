"""The policies that follow a fixed rule, compiled for a whole batch of environments."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCEnv
from escc_env.lowlevel.compiling import inline, kernel
from escc_env.lowlevel.compiling import randomness as rng
from escc_env.lowlevel.episodes import (
    Batch,
    Entry,
    Observation,
    Prices,
    Simulator,
    World,
    action_of,
    added_power,
    block_of,
    is_legal,
    least_added,
    newcomer_power,
    simulator_of,
    stay_action,
    world_of,
)
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import NONE
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policies.per_episode import PerEpisode
from escc_solvers.policies.prices import default_prices, greedy_prices, prices_in
from escc_solvers.policy import Policy, unwrap

RANDOM, ONLINE, LEAST_ADDED = range(3)

Pricing = Callable[[Entry], Prices]
"""Gives the prices for what an episode comes from."""

USUAL = "usual"
AVOID = 1e250
"""A price above any power: what carries it is taken only if nothing else is legal."""


@inline
def _random(world: World) -> int:
    legal = 0
    for action in range(len(world.mask)):
        legal += world.mask[action] != 0
    skip = rng.below(rng.stream(world.episode.seed, rng.POLICY), world.episode.decisions, legal)
    action = 0
    while skip or not world.mask[action]:
        skip -= world.mask[action] != 0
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


@kernel
def choose(batch: Batch, rule: int, prices: Array, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        if world.episode.request == NONE:
            out[env] = block_of(world.layout)
        elif rule == RANDOM:
            out[env] = _random(world)
        elif rule == ONLINE:
            out[env] = _online(world)
        else:
            out[env] = least_added(world, prices_in(prices, env))


def _prices_of(given: Sequence[float | str | None], entry: Entry) -> Prices:
    """The prices in order. None stands for the tuned one, and `USUAL` for `grc`'s on a move."""
    defaults = default_prices(entry.origin, entry.scenario) if None in given else [0.0] * len(given)
    usual_w = greedy_prices(entry.scenario).move_w
    chosen = [
        default if price is None else usual_w if price == USUAL else float(price)
        for price, default in zip(given, defaults)
    ]
    return Prices(*chosen)


def fixed_prices(*given: float | str | None) -> tuple[str, Pricing]:
    """A name and a pricing for prices as `_prices_of` reads them."""
    return f"prices {given}", functools.partial(_prices_of, given)


def episode_prices(simulator: Simulator) -> PerEpisode:
    """Each environment's default prices."""
    return PerEpisode(simulator, *fixed_prices(None, None, None))


class Heuristic(Policy):
    """A compiled rule that reads the present state of its environment, single or vector.

    Pricings that have the same `name` must give the same prices.
    """

    def __init__(self, env: object, rule: int, name: str, pricing: Pricing) -> None:
        self.env, self.rule = unwrap(env), rule
        self._ownership = Ownership(env)
        self._prices = PerEpisode(simulator_of(self.env), name, pricing)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        simulator = simulator_of(self.env)
        actions = np.empty(simulator.envs, np.int64)
        choose(simulator.batch, self.rule, self._prices(), actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions
