"""Telling whether an observation comes from the environment that a policy was made for.

A baseline reads that environment's state. Scored on another, it would act on the wrong one.

If wrappers change the observations, or they come from another process, it may notice only at its
second call.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.wrappers import FlattenObservation

from escc_env import InputError
from escc_env.env import simulator_of
from escc_env.support.aliases import Array
from escc_solvers.policy import unwrap


def _is_plain(env: Any) -> bool:
    """Whether it is as `gymnasium.make` gives it, but for flattening, which keeps every value."""
    while isinstance(env, FlattenObservation):
        env = env.env
    if isinstance(env, gymnasium.Wrapper):
        return env.spec is not None and not env.spec.additional_wrappers
    return env is unwrap(env)


def _holds(seen: Array, requests: Array) -> bool:
    """Whether each environment's row has its request, wherever flattening has put that."""
    if not requests.size or seen.size % len(requests):
        return False
    if seen.size == requests.size:
        return seen.tobytes() == requests.tobytes()
    rows = seen.reshape(len(requests), -1)
    return all(request.tobytes() in row.tobytes() for request, row in zip(requests, rows))


def _values(observation: object) -> list[bytes]:
    if isinstance(observation, Mapping | tuple):
        parts = observation.values() if isinstance(observation, Mapping) else observation
        return [value for part in parts for value in _values(part)]
    return [observation.tobytes()] if isinstance(observation, np.ndarray) else []


class Ownership:
    """Wrappers may change an observation beyond recognition, so only proof leads to a refusal."""

    def __init__(self, env: Any) -> None:
        self._simulator = simulator_of(unwrap(env))
        self._plain = env if _is_plain(env) else None  # a batch's space is slow to make
        self._previous: tuple[object, list[bytes]] = (None, [])

    def _contradicted_by(self, info: object) -> bool:
        if not isinstance(info, Mapping) or not np.all(info.get("_time_s", True)):
            return False
        batch = self._simulator.batch
        own = {"time_s": batch.episode["time_s"], "action_mask": batch.mask}
        return any(
            not np.array_equal(np.ravel(info[key]), values.ravel())
            for key, values in own.items()
            if isinstance(info.get(key), np.ndarray | float)
        )

    def _changed_alone(self, observation: object) -> bool:
        """Whether the observation has changed since the last call, and the environment has not."""
        step, values = self._previous
        self._previous = self._simulator.shown, _values(observation)
        return step is self._simulator.shown and values != self._previous[1]

    def _is_foreign(self, observation: object, info: object) -> bool:
        requests, mask = self._simulator.shown
        if isinstance(info, dict) and info.get("action_mask") is mask:
            return False
        seen = observation.get("request") if isinstance(observation, Mapping) else observation
        if isinstance(seen, np.ndarray):
            if _holds(seen, requests):
                return False
            if self._plain is not None and self._plain.observation_space.contains(observation):
                return True
        return self._contradicted_by(info) or self._changed_alone(observation)

    def check(self, observation: object, info: object) -> None:
        if not self._simulator.started:
            raise ResetNeeded("a policy was called before its environment's reset")
        if self._is_foreign(observation, info):
            raise InputError(
                "observation: is not the latest of the environment that this policy was made for, "
                "whose state it reads; call make_policy with the environment that it is to play in"
            )
