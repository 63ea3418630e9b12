"""Stable-Baselines3's `VecEnv` over the native vector environment."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from escc_env import ESCCVectorEnv, InputError
from escc_env.lowlevel.episodes import FLAG_KEYS, REPORT_KEYS, Observation
from escc_env.lowlevel.inputs import Array, ScenarioLike

Indices = int | Iterable[int] | None
Step = tuple[Any, Array, Array, list[dict[str, Any]]]

_KEYS = (*REPORT_KEYS, *FLAG_KEYS, "action_mask")
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class BatchedVecEnv(VecEnv):
    """The part of `VecEnv` that assumes separate environments, for a class that has none."""

    render_mode = None
    _actions: Array

    def action_masks(self) -> Array:
        raise NotImplementedError

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        return [getattr(self, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        raise InputError(f"{attr_name}: a native batch has no separate environments to change")

    def env_method(
        self, method_name: str, *method_args: Any, indices: Indices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"{method_name}: a native batch offers only action_masks")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type, indices: Indices = None) -> list[bool]:
        """Episode statistics are built in, which is what SB3 asks about `Monitor`."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class ESCCVecEnv(BatchedVecEnv):
    """A batch for SB3, with masks, terminal observations and episode statistics.

    Other keywords go to `ESCCVectorEnv`, which is kept as `envs`.
    """

    def __init__(self, num_envs: int = 1, scenario: ScenarioLike = "paper", **options: Any) -> None:
        self.envs = ESCCVectorEnv(num_envs, scenario, AutoresetMode.DISABLED, **options)
        super().__init__(
            num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._lengths = np.zeros(num_envs, np.int64)
        self._returns = np.zeros(num_envs)
        self._created = time.time()

    def reset(self) -> Any:
        observation, _ = self.envs.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._lengths[:] = self._returns[:] = 0
        return observation

    def step_wait(self) -> Step:
        observation, rewards, dones, _, info = self.envs.step(self._actions)
        self._lengths += 1
        self._returns += rewards
        columns = [*(info[key].tolist() for key in _KEYS[:-1]), info["action_mask"]]
        infos = [dict(zip(_KEYS, row)) for row in zip(*columns)]
        if dones.any():
            self._close_episodes(observation, dones, infos)
            observation, _ = self.envs.reset(options={"reset_mask": dones})
        return observation, rewards.clip(min=-_FLOAT32_MAX).astype(np.float32), dones, infos

    def _close_episodes(self, last: Observation, dones: Array, infos: list[dict[str, Any]]) -> None:
        seconds = round(time.time() - self._created, 6)
        for env in np.flatnonzero(dones).tolist():
            infos[env]["terminal_observation"] = {k: array[env].copy() for k, array in last.items()}
            infos[env]["TimeLimit.truncated"] = False
            length = int(self._lengths[env])
            infos[env]["episode"] = {"r": float(self._returns[env]), "l": length, "t": seconds}
        self._lengths[dones] = self._returns[dones] = 0

    def action_masks(self) -> Array:
        return self.envs.action_masks()

    def close(self) -> None:
        self.envs.close()
