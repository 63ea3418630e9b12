"""Training with plain Stable-Baselines3 code. Usage: python train_with_sb3.py [STEPS]"""

import sys

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy

from escc_agents import ChargedReward, ESCCVecEnv, MaskableScoringPolicy
from escc_solvers import TRAINING_SEEDS, VALIDATION_SEEDS

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000

# "MultiInputPolicy" and a bare ESCCVecEnv work too, but learn far more slowly.
env = ChargedReward(ESCCVecEnv(128, "paper"))
model = MaskablePPO(
    MaskableScoringPolicy,
    env,
    n_steps=32,
    batch_size=512,
    n_epochs=1,
    gamma=1.0,
    gae_lambda=0.75,
    learning_rate=1e-3,
)
env.seed(TRAINING_SEEDS[0])
model.learn(steps)

# Score on the true energy, with the evaluation function that passes masks.
validation = ESCCVecEnv(200, "paper")
validation.seed(VALIDATION_SEEDS[0])
mean_return, _ = evaluate_policy(model, validation, n_eval_episodes=200)
print(f"mean energy: {-mean_return:.1f} J")
