"""Stable-Baselines3's `VecEnv` over the native vector environment, and its charged reward."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from escc_env import ESCCVectorEnv, InputError, Scenario, ShortlistVectorEnv
from escc_env.env import simulator_of
from escc_env.presets import ScenarioLike
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.support.errors import show, unknown
from escc_env.vector import assign_scenario, charged_rewards

Indices = int | Iterable[int] | None
Step = tuple[Any, Array, Array, list[dict[str, Any]]]

_METHODS = ("action_masks", "added_power_w", "network_state", "set_wrapper_attr")
_PER_ENV: dict[str, Callable[[ESCCVectorEnv, int], object]] = {
    "scenario": lambda envs, env: simulator_of(envs).scenarios[env],
    "totals": ESCCVectorEnv.totals,
    "time_s": lambda envs, env: float(simulator_of(envs).batch.episode["time_s"][env]),
    "power_w": lambda envs, env: float(simulator_of(envs).batch.channels["power_w"][env].sum()),
    "episode_seed": lambda envs, env: int(simulator_of(envs).batch.episode["seed"][env]),
}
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
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _listed(info: dict[str, Any], envs: slice | Array = slice(None)) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    columns = [info[key][envs].tolist() if info[key].ndim == 1 else info[key][envs] for key in keys]
    return [dict(zip(keys, row)) for row in zip(*columns)]


class ESCCVecEnv(OwnsArrays, BatchedVecEnv):
    """A batch for SB3, with masks, terminal observations and episode statistics.

    Other keywords go to `ESCCVectorEnv`, or with `shortlist` to `ShortlistVectorEnv`, which is kept
    as `envs`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        *,
        shortlist: bool = False,
        **options: Any,
    ) -> None:
        kind = ShortlistVectorEnv if shortlist else ESCCVectorEnv
        self.envs = kind(num_envs, scenario, "SameStep", **options)
        super().__init__(
            num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._lengths = np.zeros(num_envs, np.int64)
        self._returns = np.zeros(num_envs)
        self._created = time.time()

    @property
    def scenario(self) -> Scenario:
        return self.envs.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.envs.scenario = scenario

    def reset(self) -> Any:
        seeds, options = self._seeds, self._options
        self._reset_seeds()
        self._reset_options()
        for option in {name for given in options for name in given} - {"network"}:
            raise InputError(unknown("option", option, ["network"]))
        networks = [given.get("network") for given in options]
        observation, info = self.envs.reset(seed=seeds, options={"network": networks})
        self.reset_infos = _listed(info)
        self._lengths[:] = self._returns[:] = 0
        return observation

    def step_wait(self) -> Step:
        observation, rewards, terminated, truncated, info = self.envs.step(self._actions)
        self._lengths += 1
        self._returns += rewards
        infos, dones = _listed(info), terminated | truncated
        if dones.any():
            ended, seconds = np.flatnonzero(dones), round(time.time() - self._created, 6)
            for env, last in zip(ended.tolist(), _listed(info["final_info"], ended)):
                self.reset_infos[env], infos[env] = infos[env], last
                last["terminal_observation"] = info["final_obs"][env]
                last["TimeLimit.truncated"] = not terminated[env]
                length = int(self._lengths[env])
                last["episode"] = {"r": float(self._returns[env]), "l": length, "t": seconds}
            self._lengths[dones] = self._returns[dones] = 0
        return observation, rewards.clip(min=-_FLOAT32_MAX).astype(np.float32), dones, infos

    def _chosen(self, indices: Indices) -> list[int]:
        envs = range(self.num_envs)
        return list(envs) if indices is None else [envs[n] for n in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        """Each environment's own `scenario`, `totals`, `time_s`, `power_w` or `episode_seed`."""
        if attr_name in _PER_ENV:
            return [_PER_ENV[attr_name](self.envs, env) for env in self._chosen(indices)]
        return super().get_attr(attr_name, indices)

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        if attr_name != "scenario":
            raise InputError(f"{attr_name}: of a native batch, only the scenario can be set")
        assign_scenario(self.envs, value, self._chosen(indices))

    def env_method(
        self, method_name: str, *method_args: Any, indices: Indices = None, **method_kwargs: Any
    ) -> list[Any]:
        chosen = self._chosen(indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(method_args[0], method_args[1], chosen)
            return [True] * len(chosen)
        if method_name == "network_state":
            state = self.envs.network_state()
            return [{name: array[env] for name, array in state.items()} for env in chosen]
        if method_name not in ("action_masks", "added_power_w"):
            raise InputError(unknown("method of a native batch", method_name, _METHODS))
        return list(getattr(self.envs, method_name)()[chosen])

    def action_masks(self) -> Array:
        return self.envs.action_masks()

    def close(self) -> None:
        self.envs.close()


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
