"""Trying several actions on copies of a training episode, which all meet the same future."""

import math

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv
from escc_env.lowlevel.compiling import heavy_kernel
from escc_env.lowlevel.episodes import (
    Batch,
    NetworkData,
    copy_episode,
    least_added,
    scratch_copy,
    simulator_of,
    take_step,
    world_of,
)
from escc_env.lowlevel.inputs import Array
from escc_solvers.policies.prices import prices_in
from escc_solvers.policies.rules import episode_prices

UNTRIED = -1
_ROUNDS = 6
"""Of reviews. By then, little is left of the difference that one action made."""


@heavy_kernel
def _try(
    batch: Batch, data: NetworkData, copy: Batch, prices: Array, actions: Array, joules: Array
) -> None:
    for env in range(len(actions)):
        copy.episode[0].entry = batch.episode[env].entry
        world, own = world_of(copy, 0, 0), prices_in(prices, env)
        for n in range(actions.shape[1]):
            if actions[env, n] == UNTRIED:
                continue
            copy_episode(batch, env, copy, 0)
            # Whatever the actions, steps end at the same reviews, so every trial lasts as long.
            rounds = (
                math.floor(world.episode.time_s / world.rules.review_interval_s + 1e-6) + _ROUNDS
            )
            last_s = (rounds - 1e-6) * world.rules.review_interval_s
            joules[env, n] = take_step(world, data, actions[env, n])
            while not world.episode.done and world.episode.time_s < last_s:
                joules[env, n] += take_step(world, data, least_added(world, own))


def energies_ahead(envs: ESCCEnv | ESCCVectorEnv, actions: Array) -> Array:
    """The joules of the next few rounds for each of `[env, trial]` actions, if `priced` plays on.

    The copies hold the true future. That is fair here, as the learner is only told the outcome.
    """
    simulator, joules = simulator_of(envs), np.zeros(actions.shape)
    prices = episode_prices(simulator)()
    copy = scratch_copy(simulator, 0)
    _try(simulator.batch, simulator.catalogue.data, copy, prices, actions, joules)
    return joules
