"""The shape that every policy has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_env.lowlevel.episodes import Observation
from escc_env.lowlevel.inputs import Array, show


class Policy(ABC):
    """Chooses actions. Any function of `(observation, info)` will do where a policy is wanted."""

    @abstractmethod
    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        """An action, or an array of them for a vector environment."""

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
        action_masks: object = None,
    ) -> tuple[Array, None]:
        """The action as Stable-Baselines3's models return it."""
        row = observation["mask"] if isinstance(observation, Mapping) else observation  # flattened
        return np.reshape(self(observation), np.shape(row)[:-1]), None


def unwrap(env: object) -> ESCCEnv | ESCCVectorEnv:
    """Our environment inside any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, ESCCEnv | ESCCVectorEnv):
        raise InputError(f"env: must be ESCC-v0, single or natively vectorised, got {show(env)}")
    return inner
