"""Record the optimum's choices on static networks.

Usage: python expert_demonstrations.py [OUT.npz]
"""

import sys

import gymnasium
import numpy as np

import escc_solvers

env = gymnasium.make("escc_env:ESCC-v0", scenario="static", invalid_action="raise")
observations, actions = [], []
for seed in escc_solvers.TRAINING_SEEDS[:50]:
    observation, _ = env.reset(seed=seed)
    # The expert sees the pairs still to come; an agent that imitates it cannot.
    result = escc_solvers.solve(env.unwrapped.episode())
    for pair in result.allocation.to_rows():
        observations.append(observation)
        actions.append(env.unwrapped.encode(pair["channel"], pair["relay"]))
        observation, *_ = env.step(actions[-1])

path = sys.argv[1] if len(sys.argv) > 1 else "demonstrations.npz"
np.savez(path, actions=actions, **{key: [o[key] for o in observations] for key in observations[0]})
print(f"{len(actions)} decisions in {path}")
