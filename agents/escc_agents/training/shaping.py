"""Rewards that are easier to learn from. The episode statistics keep the true energy."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from escc_agents.training.vec_env import ESCCVecEnv, Step
from escc_env import PRESETS, InputError, Scenario
from escc_env.lowlevel.episodes import charged_rewards
from escc_env.lowlevel.inputs import show
from escc_solvers.policies.power_scale import rescaling, typical_power_w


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


class AtUsualScale(VecEnvWrapper):
    """Rewards as large as the presets'. A new critic's errors would drown those of a small site."""

    def __init__(self, venv: VecEnv, scenario: Scenario) -> None:
        super().__init__(venv)
        self._scale = rescaling(scenario, typical_power_w(PRESETS["paper"]))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Step:
        observation, rewards, dones, infos = self.venv.step_wait()
        return observation, rewards / np.float32(self._scale), dones, infos
