"""A heuristic of your own, scored beside the baselines.

Also: escc compare --policies grc,examples/custom_heuristic.py:thrifty
"""

import numpy as np

import escc_experiments
from escc_env import ESCCEnv


def thrifty(env):
    """Least added power, with a price on relays that rises as they run out."""
    core: ESCCEnv = env.unwrapped
    relayed = np.array([core.decode(action)[1] is not None for action in range(env.action_space.n)])

    def policy(observation, info):
        free = core.scenario.relays - (core.allocation().relay >= 0).sum()
        return (core.added_power_w() + relayed * 2.0 / max(free, 1)).argmin()

    return policy


if __name__ == "__main__":
    print(escc_experiments.evaluate({"thrifty": thrifty, "grc": "grc"}, "paper", episodes=50))
