"""Running a learned agent, with numpy alone."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from escc_agents.extras import require_training
from escc_agents.features import features_of
from escc_agents.scoring import action_costs
from escc_agents.weights import AgentWeights, is_sb3_zip, load_weights
from escc_env import InputError
from escc_env.lowlevel.episodes import Observation, observation_of, simulator_of
from escc_env.lowlevel.inputs import Array, StrPath
from escc_env.lowlevel.storage import naming
from escc_solvers.policies.power_scale import rescaling
from escc_solvers.policy import Policy, unwrap

PRETRAINED = Path(__file__).with_name("pretrained.npz")
AGENT_FILE = "agent.npz"


def _relu(values: Array) -> Array:
    return np.maximum(values, 0)


class Agent(Policy):
    """Takes the legal action with the highest score. It sees nothing but the observation."""

    def __init__(self, weights: AgentWeights) -> None:
        self.weights = weights

    def fitted_to(self, env: object) -> "Agent":
        """This agent with its unit of power at the scenario's scale, if it can play there."""
        simulator, (kind, arrays) = simulator_of(unwrap(env)), self.weights
        if kind == "scoring":
            unit_w = float(arrays["unit_w"])
            unit_w *= rescaling(simulator.scenario, unit_w)
            return Agent(AgentWeights(kind, {**arrays, "unit_w": np.array(unit_w)}))
        inputs = sum(array[0].size for array in observation_of(simulator.new_outputs()).values())
        outputs = len(arrays[f"bias_{len(arrays) // 2 - 1}"])
        if (len(arrays["weight_0"]), outputs) != (inputs, simulator.actions):
            raise InputError("a stock network only runs at the size that it was trained on")
        return self

    def scores(self, observation: Observation) -> Array:
        """A score for every action, legal or not, of one observation or a batch."""
        if np.ndim(observation["mask"]) == 1:
            batch = {name: np.asarray(array)[None] for name, array in observation.items()}
            return self.scores(batch)[0]  # type: ignore[no-any-return]
        kind, arrays = self.weights
        if kind == "scoring":
            features = features_of(observation, float(arrays["unit_w"]))
            serving, blocking, _ = action_costs(arrays, features, _relu)
            return -np.concatenate([serving, blocking], axis=1)
        count = len(observation["mask"])
        values = np.concatenate(
            [observation[k].reshape(count, 1, -1) for k in sorted(observation)], 2
        )
        for n in range(len(arrays) // 2):
            values = values if n == 0 else np.tanh(values) if kind == "tanh" else _relu(values)
            values = values @ arrays[f"weight_{n}"] + arrays[f"bias_{n}"]
        return values[:, 0]

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        scores = np.nan_to_num(self.scores(observation))
        actions = np.where(np.asarray(observation["mask"]) > 0, scores, -np.inf).argmax(-1)
        return actions if actions.ndim else int(actions)


def locate(name_or_path: StrPath) -> Path:
    path = PRETRAINED if name_or_path == "pretrained" else Path(name_or_path)
    return path / AGENT_FILE if os.path.isdir(path) else path


def load_agent(name_or_path: StrPath, env: object, *, allow_pickle: bool = False) -> Policy:
    """The agent `"pretrained"`, or the one in a run's folder or a weights file.

    A zip file saved by Stable-Baselines3 can run code when it is opened, so it needs
    `allow_pickle=True`.
    """
    path = locate(name_or_path)
    if is_sb3_zip(path):
        if not allow_pickle:
            raise InputError(
                f"{path}: a Stable-Baselines3 zip can run code when it is loaded; "
                "if you trust it, pass --allow-pickle (allow_pickle=True in Python)"
            )
        require_training()
        from escc_agents.training.zipped import ZippedAgent

        with naming(path):
            return ZippedAgent(path, unwrap(env))
    weights = load_weights(path)
    with naming(path):
        return Agent(weights).fitted_to(env)
