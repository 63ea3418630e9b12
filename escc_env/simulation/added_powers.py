"""What each action would add to the power."""

import math

from escc_env.compiling.decorators import kernel
from escc_env.core.channel import added_power
from escc_env.core.state import NONE, Batch, world_of
from escc_env.support.aliases import Array


@kernel
def added_powers(batch: Batch, env: int, out: Array) -> None:
    """`added_power` of every action; infinite where it is illegal."""
    world = world_of(batch, env, env)
    options, block = len(world.need_mhz), len(out) - 1
    for action in range(block):
        legal = world.mask[action]
        out[action] = added_power(world, action // options, action % options) if legal else math.inf
    price = world.rules.blocking_w if world.episode.request != NONE else 0.0
    out[block] = price if world.mask[block] else math.inf
