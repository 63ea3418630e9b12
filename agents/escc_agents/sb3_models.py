"""Any Stable-Baselines3 model as a policy. This file does not import that library."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from escc_agents.shortlist_agents import shortlist_agent, shortlist_ends
from escc_env import InputError
from escc_env.lowlevel.episodes import Observation, simulator_of
from escc_env.lowlevel.inputs import Array
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policy import Policy, unwrap


def is_model(value: object) -> bool:
    """Whether it is one of SB3's algorithms or policies, or else only has their `predict`."""
    from_sb3 = any(kind.__module__.startswith("stable_baselines3.") for kind in type(value).__mro__)
    return hasattr(value, "predict") and (from_sb3 or not callable(value))


def space_of(env: Any) -> Any:
    return getattr(env, "single_observation_space", env.observation_space)


def _within(observations: Any, space: Any) -> bool:
    if isinstance(observations, Mapping):
        return all(_within(observations[name], part) for name, part in space.items())
    low, high = getattr(space, "low", -np.inf), getattr(space, "high", np.inf)
    return bool(((observations >= low) & (observations <= high)).all())


def _saw_normalised(model: Any) -> bool:
    """A model keeps a late observation, also in its zip, from before and after any `VecNormalize`.

    Centring takes the second out of the space, as it makes some of its zeros negative.
    """
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if seen is None or raw is None:
        return False
    return _within(raw, model.observation_space) and not _within(seen, model.observation_space)


def _normalises(env: Any) -> bool:
    return bool(getattr(env, "norm_obs", False)) or ("venv" in vars(env) and _normalises(env.venv))


class Model:
    """The part of a model that chooses actions, which can be sent to a worker. It is a factory."""

    def __init__(self, model: Any) -> None:
        # SB3's algorithms hold environments and open files, and only pass `predict` on.
        self.network = model.policy if hasattr(model, "get_env") else model
        self.needs_normalising = _saw_normalised(model)

    def _choose(self, rows: Array) -> Any:
        actions, state = self.network.predict(rows, deterministic=True)
        if state is not None:
            raise InputError("a recurrent shortlist model needs escc_solvers.shortlist_policy")
        return actions

    def __call__(self, env: Any) -> Policy:
        if (ends := shortlist_ends(self.network)) is not None:
            if self.needs_normalising:
                raise InputError(
                    "the model was trained on normalised observations of the shortlist; give "
                    "escc_solvers.shortlist_policy a function that normalises and then predicts"
                )
            return shortlist_agent(self._choose, *ends, env)
        space = getattr(self.network, "observation_space", None)
        if space is not None and space not in (space_of(env), space_of(unwrap(env))):
            raise InputError(
                "the model was trained on another observation space or size; if it needs "
                "wrappers, write a factory that returns the wrapped environment and the model"
            )
        if self.needs_normalising and not _normalises(env):
            raise InputError(
                "the model was trained on normalised observations; write a factory that returns "
                "the environment within the same VecNormalize, and the model"
            )
        return _ModelPolicy(self.network, env)


class _ModelPolicy(Policy):
    """Plays deterministically, and with masks if the algorithm takes them."""

    def __init__(self, network: Any, env: object) -> None:
        self.network, self.env = network, unwrap(env)
        self.masked = "action_masks" in inspect.signature(network.predict).parameters
        self.raw = space_of(env) == space_of(self.env) and not _normalises(env)
        self.ownership = Ownership(env)
        self.state: object = None  # of a recurrent network

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        options: dict[str, Any] = {}
        if self.masked:
            options["action_masks"] = self._masks(observation)
        if self.state is not None:
            decisions = simulator_of(self.env).batch.episode["decisions"]
            options |= {"state": self.state, "episode_start": decisions == 0}
        actions, self.state = self.network.predict(observation, deterministic=True, **options)
        return actions if np.ndim(actions) else int(actions)

    def _masks(self, observation: object) -> Any:
        mask = observation.get("mask") if isinstance(observation, Mapping) else None
        if mask is not None and self.raw:
            return mask > 0
        self.ownership.check(observation, None)
        return self.env.action_masks()
