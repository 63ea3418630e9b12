"""Telling whether an observation comes from the environment that a policy was made for.

A baseline reads that environment's state. Scored on another, it would act on the wrong one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from escc_env import ChannelColumn, InputError, RequestColumn
from escc_env.lowlevel.episodes import Simulator, simulator_of
from escc_solvers.policy import layers, unwrap

_KEEP_VALUES = {
    "ChargedReward",
    "DummyVecEnv",
    "ESCCVecEnv",
    "FlattenObservation",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "TimeLimit",
    "VecMonitor",
}
"""Wrappers that are known to leave the observed values as they are."""


def _may_change_values(env: Any) -> bool:
    return any(type(layer).__name__ not in _KEEP_VALUES for layer in list(layers(env))[:-1])


def _values(observation: object) -> list[bytes]:
    if isinstance(observation, Mapping | tuple):
        parts = observation.values() if isinstance(observation, Mapping) else observation
        return [value for part in parts for value in _values(part)]
    return [observation.tobytes()] if isinstance(observation, np.ndarray) else []


def _is_binary(mask: object) -> bool:
    return isinstance(mask, np.ndarray) and bool(((mask == 0) | (mask == 1)).all())


def is_latest(request: object, simulator: Simulator) -> bool:
    """Whether this is the request that the environment observed last."""
    return isinstance(request, np.ndarray) and request.tobytes() == simulator.shown[0].tobytes()


class Ownership:
    """Wrappers may change an observation beyond recognition, so several signs are weighed."""

    def __init__(self, env: object) -> None:
        self._simulator, self._wrapped = simulator_of(unwrap(env)), _may_change_values(env)
        self._previous: tuple[object, list[bytes]] = (None, [])

    def _parts(self, observation: object) -> tuple[object, object]:
        """The request and the mask of an observation that has its own form, or is flattened."""
        if isinstance(observation, Mapping):
            return observation.get("request"), observation.get("mask")
        simulator = self._simulator
        if isinstance(observation, np.ndarray) and observation.shape[-1:] == (simulator.observed,):
            mask = observation[..., simulator.channels * len(ChannelColumn) :][
                ..., : simulator.layout.count
            ]
            end = simulator.observed - simulator.new_outputs().optional.shape[1]
            return observation[..., end - len(RequestColumn) : end], mask
        return None, None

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
        (step, values), self._previous = (
            self._previous,
            (self._simulator.shown, _values(observation)),
        )
        return step is self._simulator.shown and values != self._previous[1]

    def check(self, observation: object, info: object) -> None:
        simulator = self._simulator
        if not simulator.started:
            raise ResetNeeded("a policy was called before its environment's reset")
        if isinstance(info, dict) and info.get("action_mask") is simulator.shown[1]:
            return
        request, mask = self._parts(observation)
        if is_latest(request, simulator):
            return
        untouched = not self._wrapped and request is not None and _is_binary(mask)
        if untouched or self._contradicted_by(info) or self._changed_alone(observation):
            raise InputError(
                "observation: is not the latest of the environment that this policy was made for, "
                "whose state it reads; call make_policy with the environment that it is to play in"
            )
