"""Choosing by a mix of a rule's costs and somebody else's, such as a learned network's."""

import math

from escc_env.compiling.decorators import inline, kernel
from escc_env.engine.actions import NONE, at_level, block_of
from escc_env.engine.greedy import Prices, least_added, priced_with_level
from escc_env.engine.state import Batch, World, stay_action, world_of
from escc_env.support.aliases import Array
from escc_solvers.policies.prices import prices_in


@inline
def _rule_cost_w(world: World, prices: Prices, action: int) -> float:
    """Least for the rule's own choice."""
    stays = at_level(world.layout, action, 0) == stay_action(world)
    return priced_with_level(world, prices, action) - (prices.move_w if stays else 0.0)


@inline
def _least_mixed(world: World, prices: Prices, trust: float, other_w: Array) -> int:
    """Only an action that the other side prefers can beat the rule's, so few need to be tried."""
    best = least_added(world, prices)
    floor_w = (1.0 - trust) * _rule_cost_w(world, prices, best)
    least_w = floor_w + trust * other_w[best] if other_w[best] < math.inf else math.inf
    for action in range(len(other_w)):
        if world.mask[action] and floor_w + trust * other_w[action] < least_w:
            mixed_w = (1.0 - trust) * _rule_cost_w(world, prices, action) + trust * other_w[action]
            if mixed_w < least_w:
                best, least_w = action, mixed_w
    return best


@kernel
def choose_mixed(batch: Batch, prices: Array, trusts: Array, other_w: Array, out: Array) -> None:
    """`other_w` is `[env, action]`: costs in watts, infinite for what must not be chosen.

    Each environment weighs those by its trust, from 0 to 1, and the rule's by the rest.
    """
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        out[env] = block_of(world.layout)
        if world.episode.request != NONE:
            out[env] = _least_mixed(world, prices_in(prices, env), trusts[env], other_w[env])
