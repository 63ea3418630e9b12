"""What each action would add to the power."""

import numpy as np

from escc_env.compiling.decorators import kernel
from escc_env.engine.actions import block_of
from escc_env.engine.channel_cost import fill_added_powers
from escc_env.engine.state import NONE, Batch, world_of
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array


@kernel
def _fill(batch: Batch, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        fill_added_powers(world, out[env])
        if world.episode.request == NONE:
            out[env, block_of(world.layout)] = 0.0


def added_powers(simulator: Simulator) -> Array:
    """`[env, action]`: what every action adds; infinite where it is illegal."""
    powers = np.empty((simulator.envs, simulator.layout.count))
    _fill(simulator.batch, powers)
    return powers
