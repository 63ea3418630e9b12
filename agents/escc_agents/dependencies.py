"""What training needs beyond the core."""

from escc_env.support.extras import require


def require_training() -> None:
    require("train", "torch", "stable_baselines3", "sb3_contrib", "tensorboard")
