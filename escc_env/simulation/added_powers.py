"""What each action would add to the power."""

import math

import numpy as np

from escc_env.compiling.decorators import kernel
from escc_env.core.channel import added_power
from escc_env.core.state import NONE, Batch, options_of, world_of
from escc_env.simulation.simulator import Simulator
from escc_env.support.aliases import Array


@kernel
def _fill(batch: Batch, out: Array) -> None:
    block = out.shape[1] - 1
    for env in range(len(out)):
        world, row = world_of(batch, env, 0), out[env]
        options = options_of(world)
        for action in range(block):
            k, legal = action // options, world.mask[action]
            row[action] = added_power(world, k, action - k * options) if legal else math.inf
        price = world.rules.blocking_w if world.episode.request != NONE else 0.0
        row[block] = price if world.mask[block] else math.inf


def added_powers(simulator: Simulator) -> Array:
    """`[env, action]`: `added_power` of every action; infinite where it is illegal."""
    powers = np.empty((simulator.envs, simulator.actions))
    _fill(simulator.batch, powers)
    return powers
