"""Running a learned agent, with numpy alone."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from escc_agents.estimates import layout_of
from escc_agents.features import features_of
from escc_agents.interfaces import (
    Interface,
    Masks,
    check_batch,
    check_fit,
    check_form,
    check_space,
    space_of,
    wrappers_mask,
)
from escc_agents.level_features import without
from escc_agents.own_scale import in_usual_band, own_unit_w
from escc_agents.scoring import action_costs, finds_own_unit, reads_optional_keys
from escc_agents.shortlist_agents import shortlist_agent
from escc_agents.tasks import (
    BATTERY_KEYS,
    KNOWN,
    LEVEL_KEYS,
    Task,
    combinations_of,
    warn_of_unlearned,
)
from escc_agents.weights import SHORTLIST, AgentWeights, load_weights
from escc_env import InputError
from escc_env.catalogue.entries import Entry
from escc_env.env import simulator_of
from escc_env.features import refuse_unknown
from escc_env.files.reading import naming
from escc_env.runtime.simulator import Observation, Simulator
from escc_env.support.aliases import Array, StrPath
from escc_solvers.policies.prices import PerEpisode, rescaling
from escc_solvers.policies.rules import at_usual_levels
from escc_solvers.policy import Policy, unwrap

GENERAL = Path(__file__).with_name("general.npz")
AGENT_FILE, MODEL_FILE = "agent.npz", "model.zip"


def _relu(values: Array) -> Array:
    return np.maximum(values, 0)


def _rescaled(trained_w: float, entry: Entry) -> list[float]:
    return [trained_w * rescaling(entry.origin, trained_w)]


class _Units:
    """The unit of power for each episode of the agent's own environment, and one for any other."""

    def __init__(self, simulator: Simulator, trained_w: float) -> None:
        self._simulator, self._trained_w = simulator, trained_w
        self._scenario = simulator.scenarios[0]
        self._own = PerEpisode(simulator, f"unit {trained_w}", partial(_rescaled, trained_w))

    @cached_property
    def _usual_w(self) -> float:
        return self._trained_w * rescaling(self._scenario, self._trained_w)

    def of(self, observation: Observation) -> float | Array:
        simulator, request = self._simulator, np.asarray(observation["request"])
        if not simulator.uniform and request.tobytes() == simulator.shown[0].tobytes():
            return self._own()
        return self._usual_w


class Agent(Policy):
    """Takes the legal action with the highest score. It sees nothing but the observation."""

    units: _Units | None = None
    masks: Masks | None = None
    """Only where a wrapper has its own."""
    unaware_of: Simulator | None = None
    """If it knows no levels and its environment has some, it takes the baselines' from there."""

    def __init__(
        self, weights: AgentWeights, units: _Units | None = None, masks: Masks | None = None
    ) -> None:
        self.weights, self.units, self.masks = weights, units, masks

    def fitted_to(self, env: object) -> "Agent":
        """This agent with its unit of power at the scenario's scale, if it can play there."""
        simulator, (kind, arrays, _) = simulator_of(unwrap(env)), self.weights
        if kind == "scoring":  # a stock network has no model of its own that could be wrong
            refuse_unknown(
                "the scoring network", simulator.features.on, KNOWN, "compare with tuned"
            )
        if isinstance(space := space_of(env), Mapping) and "request" in space.keys():
            check_space(space)  # a stack of frames would later pass for a batch
        check_fit(Interface(space_of(unwrap(env), "action"), None), env)
        masks = Masks(env) if wrappers_mask(env) else None
        units = _Units(simulator, float(arrays["unit_w"])) if "unit_w" in arrays else None
        seen = without(self._unknown_keys, simulator.observation_of(simulator.new_outputs()))
        ends = sum(array[0].size for array in seen.values()), seen["mask"].shape[1]
        if kind != "scoring" and self.weights.ends != ends:
            raise InputError(
                "a stock network only runs at the size that it was trained on, "
                "and with the same keys in its observation"
            )
        agent = Agent(self.weights, units, masks)
        if simulator.features.levels and "transmit" in self._unknown_keys:
            agent.unaware_of = simulator
        return agent

    @cached_property
    def _unknown_keys(self) -> tuple[str, ...]:
        kind, arrays, tasks = self.weights
        levels, batteries = "level_gates" in arrays, "drain_gate" in arrays
        if kind != "scoring":
            levels, batteries = any(t.levels for t in tasks), any(t.batteries for t in tasks)
        return LEVEL_KEYS * (not levels) + BATTERY_KEYS * (not batteries)

    @staticmethod
    def as_batch(observation: Observation) -> Observation:
        if isinstance(observation, Mapping) and np.ndim(observation.get("mask", 0)) == 1:
            observation = {name: np.asarray(array)[None] for name, array in observation.items()}
        check_form(observation, 1)
        return observation

    def costs_w(self, batch: Observation) -> Array:
        """What the scoring network thinks that each action costs, in watts."""
        scores = np.nan_to_num(self.scores(batch)).astype(np.float64)
        unit_w = own_unit_w(in_usual_band(batch)) if self.units is None else self.units.of(batch)
        return -scores * np.reshape(unit_w, (-1, 1))  # type: ignore[no-any-return]

    def scores(self, observation: Observation) -> Array:
        """A score for every action, legal or not, of one observation or a batch."""
        if (batch := self.as_batch(observation)) is not observation:
            return self.scores(batch)[0]  # type: ignore[no-any-return]
        scores = self._scores(without(self._unknown_keys, observation))
        if (layout := layout_of(observation)).count == scores.shape[1]:
            return scores
        once = layout._replace(levels=1)
        placed = scores[:, None, once.grid].repeat(layout.levels, 1)
        return layout.joined(placed, scores[:, [once.block]], np.concatenate)  # type: ignore[no-any-return]

    def _scores(self, observation: Observation) -> Array:
        kind, arrays, _ = self.weights
        if kind == "scoring":
            unit_w = arrays.get("unit_w") if self.units is None else self.units.of(observation)
            features = features_of(observation, unit_w, reads_optional_keys(arrays))
            return -action_costs(arrays, features, _relu, np.concatenate)[0]  # type: ignore[no-any-return]
        check_batch(observation)
        parts = [observation[k].reshape(len(observation["mask"]), -1) for k in sorted(observation)]
        return self.weights.perceptron(np.concatenate(parts, 1))

    @staticmethod
    def _at_usual_levels(simulator: Simulator, actions: Array, mask: Array) -> Array:
        if actions.size != simulator.envs:
            raise InputError(
                "observation: this agent knows no levels, so it plays only its own env"
            )
        usual = at_usual_levels(simulator, actions.reshape(-1)).reshape(actions.shape)
        return np.where(np.take_along_axis(mask, usual[..., None], -1)[..., 0] > 0, usual, actions)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        scores = np.nan_to_num(self.scores(observation))
        mask = observation["mask"] if self.masks is None else self.masks.at(observation)
        actions = np.where(np.asarray(mask) > 0, scores, -np.inf).argmax(-1)
        if self.unaware_of is not None:
            actions = self._at_usual_levels(self.unaware_of, actions, np.asarray(mask))
        return actions if actions.ndim else int(actions)


def _highest(weights: AgentWeights, rows: Array) -> Any:
    return weights.perceptron(rows).argmax(1)


def agent_for(weights: AgentWeights, env: object) -> Policy:
    """The policy that these weights make in this environment, if they can play there."""
    if weights.kind.startswith(SHORTLIST):
        return shortlist_agent(partial(_highest, weights), *weights.ends, env)
    return Agent(weights).fitted_to(env)


def locate(name_or_path: StrPath) -> Path:
    """A name is never a folder's. `./general` and `Path("general")` are."""
    if name_or_path == "general":
        return GENERAL
    if name_or_path == "pretrained":
        raise InputError("pretrained: no longer ships; name general in its place")
    path = Path(name_or_path)
    if not os.path.isdir(path):
        return path
    only_zip = (path / MODEL_FILE).exists() and not (path / AGENT_FILE).exists()
    return path / (MODEL_FILE if only_zip else AGENT_FILE)


def _playable(weights: AgentWeights) -> tuple[Task, ...]:
    """A general network is meant for any combination of the things that it has met."""
    return combinations_of(weights.tasks) if finds_own_unit(weights.arrays) else weights.tasks


class Stored:
    """An agent's weights as a factory of policies, which can be sent to a worker.

    It is checked against these environments, and warns once if it did not learn their tasks.
    """

    def __init__(self, path: Path, envs: Sequence[object]) -> None:
        self.weights = load_weights(path)
        for env in envs:
            with naming(path):
                self(env)
        warn_of_unlearned(os.fspath(path), [(_playable(self.weights), env) for env in envs])

    def __call__(self, env: object) -> Policy:
        return agent_for(self.weights, env)
