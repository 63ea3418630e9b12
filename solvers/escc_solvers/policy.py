"""The shape that every policy has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv, InputError, ShortlistEnv, ShortlistVectorEnv
from escc_env.env import simulator_of
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array
from escc_env.support.errors import show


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
        actions, row = np.asarray(self(observation)), cast(Any, observation)
        if isinstance(row, Mapping):
            row = row.get("mask", row.get("request"))
        # SB3 shows a single environment as a batch of one.
        in_a_batch = actions.ndim == 0 and np.ndim(row) > 1 and len(row) == 1
        return actions[None] if in_a_batch else actions, None


def layers(env: object) -> Iterator[Any]:
    """Each wrapper, from the outside in, and then the environment. Of a list, only the first."""
    while env is not None:
        yield env
        names = getattr(env, "__dict__", {})
        env = next((names[name] for name in ("env", "venv", "envs") if name in names), None)
        env = env[0] if isinstance(env, list) else env


def innermost(env: object) -> ESCCEnv | ESCCVectorEnv:
    """Our environment inside any wrappers, Stable-Baselines3's included."""
    inner = getattr(env, "unwrapped", None)
    inner = getattr(inner, "envs", inner)
    if isinstance(inner, list) and len(inner) == 1:
        inner = getattr(inner[0], "unwrapped", None)
    if not isinstance(inner, ESCCEnv | ESCCVectorEnv):
        raise InputError(f"env: must be ESCC-v0, single or natively vectorised, got {show(env)}")
    return inner


def shows_shortlist(env: object) -> bool:
    return isinstance(innermost(env), ShortlistEnv | ShortlistVectorEnv)


def unwrap(env: object) -> ESCCEnv | ESCCVectorEnv:
    """`innermost`, for a policy that answers with the actions of ESCC-v0."""
    if shows_shortlist(env):
        raise InputError("env: this policy plays ESCC-v0, which has the shortlist's very episodes")
    if simulator_of(innermost(env)).teams is not None:
        raise InputError(
            "env: this policy plays ESCC-v0, which has the team's very episodes; "
            "there together=True has a baseline choose as a team does"
        )
    return innermost(env)
