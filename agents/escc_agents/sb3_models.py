"""Any Stable-Baselines3 model as a policy. This file does not import that library."""

import inspect
from typing import Any

import numpy as np

from escc_agents.interfaces import Masks, check_fit, learned_on
from escc_agents.shortlist_agents import shortlist_agent, shortlist_ends
from escc_env import InputError
from escc_env.env import simulator_of
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array
from escc_solvers.policy import Policy, innermost, shows_shortlist


def is_model(value: object) -> bool:
    """Whether it is one of SB3's algorithms or policies, or else only has their `predict`."""
    from_sb3 = any(kind.__module__.startswith("stable_baselines3.") for kind in type(value).__mro__)
    return hasattr(value, "predict") and (from_sb3 or not callable(value))


def network_of(model: Any) -> Any:
    """SB3's algorithms hold environments and open files, and only pass `predict` on."""
    return model.policy if hasattr(model, "get_env") else model


class Model:
    """The part of a model that chooses actions, which can be sent to a worker. It is a factory."""

    def __init__(self, model: Any) -> None:
        self.network, self.learned = network_of(model), learned_on(model)

    def _choose(self, rows: Array) -> Any:
        actions, state = self.network.predict(rows, deterministic=True)
        if state is not None:
            raise InputError("a recurrent shortlist model needs escc_experiments.on_shortlist")
        return actions

    def __call__(self, env: Any) -> Policy:
        ends = shortlist_ends(self.network)
        if ends is not None and not shows_shortlist(env):
            return shortlist_agent(self._choose, *ends, env, self.learned)
        check_fit(self.learned, env)
        return _ModelPolicy(self.network, env)


class _ModelPolicy(Policy):
    """Plays deterministically, and with masks if the algorithm takes them."""

    def __init__(self, network: Any, env: object) -> None:
        self.network, self.env = network, innermost(env)
        masked = "action_masks" in inspect.signature(network.predict).parameters
        self.masks = Masks(env) if masked else None
        self.state: object = None  # of a recurrent network

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        options: dict[str, Any] = {}
        if self.masks is not None:
            options["action_masks"] = self.masks.at(observation)
        if self.state is not None:
            decisions = simulator_of(self.env).batch.episode["decisions"]
            options |= {"state": self.state, "episode_start": decisions == 0}
        actions, self.state = self.network.predict(observation, deterministic=True, **options)
        return actions if np.ndim(actions) else int(actions)
