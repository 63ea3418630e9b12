"""What training needs beyond the core."""

from escc_env.support.errors import require


def require_training() -> None:
    require("train", "torch", "stable_baselines3", "sb3_contrib", "tensorboard")
