"""Record `tuned` as a local Minari dataset. Usage: python record_minari.py [FOLDER [EPISODES]]"""

import os
import sys

import gymnasium
import minari
import numpy as np

from escc_solvers import TRAINING_SEEDS, make_policy

DATASET = "escc/tuned-v0"


def record(episodes):
    # Minari stores these keywords as JSON, to make the environment again.
    env = gymnasium.make("escc_env:ESCC-v0", scenario="paper")
    policy = make_policy("tuned", env)
    recorder = minari.DataCollector(env)
    for seed in TRAINING_SEEDS[:episodes]:
        observation, info = recorder.reset(seed=seed)
        terminated = False
        while not terminated:
            observation, _, terminated, _, info = recorder.step(policy(observation, info))
    recorder.create_dataset(
        DATASET,
        eval_env=env,
        algorithm_name="tuned",
        description="The tuned heuristic on the paper preset. Rewards are minus joules.",
    )
    recorder.close()


if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else "runs/minari"
    os.environ["MINARI_DATASETS_PATH"] = os.path.abspath(folder)
    record(int(sys.argv[2]) if len(sys.argv) > 2 else 200)

    dataset = minari.load_dataset(DATASET, download=False)
    energy_j = -np.mean([episode.rewards.sum() for episode in dataset])
    print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps, mean {energy_j:.1f} J")
    print(f"recovered {dataset.recover_environment().spec.id}")
