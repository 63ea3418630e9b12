"""The charged reward for Stable-Baselines3, with the true energy in the episode statistics."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from escc_agents.training.vec_env import ESCCVecEnv, Step
from escc_env import InputError
from escc_env.support.errors import show
from escc_env.vector import charged_rewards


class ChargedReward(VecEnvWrapper):
    """Gives the reward of `reward="charged"`, while `info["episode"]` keeps the true return."""

    def __init__(self, venv: ESCCVecEnv) -> None:
        if not isinstance(venv, ESCCVecEnv):
            raise InputError(f"venv: must be an ESCCVecEnv, got {show(venv)}")
        super().__init__(venv)
        self._envs = venv.envs
        charged_rewards(venv.envs)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Step:
        observation, _, dones, infos = self.venv.step_wait()
        return observation, charged_rewards(self._envs).astype(np.float32), dones, infos
