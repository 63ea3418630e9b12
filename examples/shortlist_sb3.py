"""Stable-Baselines3's PPO on the shortlist. Usage: python shortlist_sb3.py [STEPS [SEED]]"""

import sys

import torch
from stable_baselines3 import PPO

from escc_agents import ESCCVecEnv
from escc_experiments import batched, evaluate
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS, shortlist_policy

STEPS = 500_000
ENVS = 128


def train(seed=0, steps=STEPS):
    """Returns the greedy policy, as a function from rows of observations to actions."""
    # The native batch, in SB3's interface.
    env = ESCCVecEnv(ENVS, "paper", shortlist=True, reward="charged")
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=32,
        batch_size=512,
        n_epochs=3,
        gamma=1.0,
        gae_lambda=0.75,
        learning_rate=lambda left: 2e-3 * left,
        seed=seed,
        device="cpu",
    )
    env.seed(TRAINING_SEEDS[seed * ENVS])  # PPO has just set `seed`, which is a test episode
    model.learn(steps)
    return lambda rows: model.predict(rows, deterministic=True)[0]


if __name__ == "__main__":
    torch.set_num_threads(1)  # more only slow a network this small
    steps = int(sys.argv[1]) if len(sys.argv) > 1 else STEPS
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    choose = train(seed, steps)
    mine = batched(lambda envs: shortlist_policy(choose, envs))
    print(evaluate({"sb3": mine, "grc": "grc", "tuned": "tuned"}, "paper", 2000, TEST_SEEDS[0]))
