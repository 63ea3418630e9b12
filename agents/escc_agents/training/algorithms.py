"""The algorithms on offer, and their hyperparameters."""

from typing import Any, NamedTuple

from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from escc_agents.training.policies import MaskableScoringPolicy, ScoringPolicy, ScoringQPolicy


class Algorithm(NamedTuple):
    model: Any
    scoring_policy: type
    envs: int
    learning_rate: float
    sharpness: float
    """Logit, or for DQN action value, per unit of power at the start."""
    options: dict[str, Any]


_ON_POLICY = {"gamma": 1.0, "gae_lambda": 0.75, "vf_coef": 0.1}
_PPO = _ON_POLICY | {"n_steps": 32, "batch_size": 512, "n_epochs": 1}
_DQN = {
    "gamma": 0.99,
    "buffer_size": 100_000,
    "batch_size": 256,
    "train_freq": 4,
    "learning_starts": 1000,
    "target_update_interval": 10_000,
    "exploration_initial_eps": 0.2,
    "exploration_final_eps": 0.01,
}

ALGORITHMS = {
    "maskable-ppo": Algorithm(MaskablePPO, MaskableScoringPolicy, 512, 1e-3, 10.0, _PPO),
    "ppo": Algorithm(PPO, ScoringPolicy, 512, 1e-3, 10.0, _PPO),
    "a2c": Algorithm(A2C, ScoringPolicy, 128, 3e-4, 10.0, _ON_POLICY | {"n_steps": 16}),
    "dqn": Algorithm(DQN, ScoringQPolicy, 32, 3e-4, 1.0, _DQN),
}


def build_model(name: str, stock: bool, env: VecEnv, unit_w: float, seed: int) -> Any:
    algorithm = ALGORITHMS[name]
    scales = {"unit_w": unit_w, "sharpness": algorithm.sharpness}
    return algorithm.model(
        "MultiInputPolicy" if stock else algorithm.scoring_policy,
        env,
        learning_rate=LinearSchedule(algorithm.learning_rate, 0.02 * algorithm.learning_rate, 1.0),
        policy_kwargs=None if stock else {"features_extractor_kwargs": scales},
        seed=seed,
        device="cpu",
        **algorithm.options,
    )
