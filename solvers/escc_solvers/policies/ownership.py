"""Telling whether an observation comes from the environment that a policy was made for.

A baseline reads that environment's state. Scored on another, it would act on the wrong one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from escc_env import InputError
from escc_env.lowlevel.episodes import simulator_of
from escc_solvers.policy import unwrap


def _values(observation: object) -> list[bytes]:
    if isinstance(observation, Mapping | tuple):
        parts = observation.values() if isinstance(observation, Mapping) else observation
        return [value for part in parts for value in _values(part)]
    return [observation.tobytes()] if isinstance(observation, np.ndarray) else []


class Ownership:
    """Wrappers may change an observation beyond recognition, so only proof leads to a refusal."""

    def __init__(self, env: Any) -> None:
        self._simulator = simulator_of(unwrap(env))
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
        if isinstance(info, dict) and info.get("action_mask") is self._simulator.shown[1]:
            return False
        return self._contradicted_by(info) or self._changed_alone(observation)

    def check(self, observation: object, info: object) -> None:
        if not self._simulator.started:
            raise ResetNeeded("a policy was called before its environment's reset")
        if self._is_foreign(observation, info):
            raise InputError(
                "observation: is not the latest of the environment that this policy was made for, "
                "whose state it reads; call make_policy with the environment that it is to play in"
            )
