"""One training run, from its settings to its folder of results."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from escc_agents.agent import AGENT_FILE, agent_for
from escc_agents.generators import restoring_generators
from escc_agents.sb3_models import Model
from escc_agents.scoring import finds_own_unit
from escc_agents.tasks import KNOWN, tasks_of
from escc_agents.training.algorithms import NETWORKS, build_model, policy_class, recipe_for
from escc_agents.training.checkpoint import (
    RUN_FORMAT,
    load_checkpoint,
    migrated,
    save_checkpoint,
    save_model,
)
from escc_agents.training.curve import Point, Validation
from escc_agents.training.export import (
    digest_of,
    export_weights,
    options_for,
    read_weights,
    start_from,
)
from escc_agents.training.mixture import Joined, Mixture
from escc_agents.training.policies import SCORING_POLICIES
from escc_agents.training.rollouts import Apart
from escc_agents.training.scenarios import named_scenarios, split
from escc_agents.training.trials import teachers_of
from escc_agents.training.vec_env import ChargedReward, ESCCVecEnv
from escc_agents.weights import AgentWeights, save_weights
from escc_env import InputError, Scenario
from escc_env.description import describe
from escc_env.features import FeaturesInUse, refuse_unknown
from escc_env.fields.levels import levels_of
from escc_env.files.folders import claim, versions
from escc_env.presets import Scenarios
from escc_env.support.aliases import StrPath
from escc_env.support.errors import whole_number
from escc_solvers import VALIDATION_SEEDS
from escc_solvers.policies.prices import rescaling, typical_power_w

_SHIPPED = ("escc_agents.", "stable_baselines3.", "sb3_contrib.")
_VALIDATIONS = 20
_CHECKPOINT_S = 120.0
_FEWEST_ENVS = 32
"""For each scenario that steps by itself."""


class _Timed(VecEnvWrapper):
    seconds = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        started = time.perf_counter()
        result = self.venv.step_wait()
        self.seconds += time.perf_counter() - started
        return result


class _Supervisor(BaseCallback):
    """Validates and saves between updates, when the weights and the step count belong together."""

    def __init__(
        self,
        folder: Path,
        validation: Validation,
        points: list[Point],
        steps: int,
        portable: bool,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        super().__init__()
        self.folder, self.validation, self.points = folder, validation, points
        self.steps, self.portable, self.progress = steps, portable, progress
        self.since = time.perf_counter()

    def _on_step(self) -> bool:
        if self.progress is not None:
            self.progress(min(self.model.num_timesteps, self.steps), self.steps)
        return True

    def _on_rollout_start(self) -> None:
        due = self.points[-1]["steps"] + self.steps / _VALIDATIONS if self.points else 0
        if self.model.num_timesteps >= due or time.perf_counter() - self.since > _CHECKPOINT_S:
            self._record()

    def _on_training_end(self) -> None:
        self._record()

    def _record(self) -> None:
        env: Any = self.training_env
        last = self.points[-1] if self.points else {"seconds": 0.0, "env_seconds": 0.0}
        weights = export_weights(self.model) if self.portable else None
        self.points.append(
            {
                "steps": self.model.num_timesteps,
                "seconds": last["seconds"] + time.perf_counter() - self.since,
                "env_seconds": last["env_seconds"] + env.seconds,
                "energy_j": self.validation.score(
                    partial(agent_for, weights) if weights else Model(self.model)
                ),
            }
        )
        if weights:
            save_weights(weights, self.folder / AGENT_FILE)
        else:
            save_model(self.model, self.folder)
        save_checkpoint(self.model, self.points, self.folder)
        self.validation.write(self.points, self.folder)
        for name, energy in self.points[-1]["energy_j"].items():
            self.logger.record(f"validation/{name}", energy)
        self.logger.dump(self.model.num_timesteps)
        self.since, env.seconds = time.perf_counter(), 0.0


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and one thread repeats exactly."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _check(policy: type, scenarios: Sequence[Scenario], shortlist: bool, apart: bool) -> None:
    if not scenarios:
        raise InputError("scenario: needs at least one")
    for scenario in scenarios if not shortlist and issubclass(policy, SCORING_POLICIES) else ():
        advice = "train with network='shortlist' (--network shortlist)"
        refuse_unknown("the scoring network", FeaturesInUse.of(scenario).on, KNOWN, advice)
    if not apart and len({len(levels_of(scenario)) for scenario in scenarios}) > 1:
        raise InputError(
            "scenario: all must have the same number of levels of power, "
            "unless the algorithm is rollouts"
        )
    if shortlist:
        if len({scenario.relay_battery_j is None for scenario in scenarios}) > 1:
            raise InputError("scenario: on the shortlist, all or none must have batteries")
        if len({scenario.admission_control for scenario in scenarios}) > 1:
            raise InputError("scenario: on the shortlist, all or none must have admission control")
        if len({scenario.review_interval_s is None for scenario in scenarios}) > 1:
            raise InputError("scenario: on the shortlist, all or none must have reviews")
    elif any(scenario.observation == "flat" for scenario in scenarios) and (
        len(scenarios) > 1 or policy.__module__.startswith(_SHIPPED)
    ):
        raise InputError("observation: 'flat' needs one scenario, and a policy class of your own")
    elif len(scenarios) > 1 and (
        not issubclass(policy, SCORING_POLICIES) or any(s.observation == "full" for s in scenarios)
    ):
        raise InputError(
            "scenario: several at once need the scoring network and compact observations"
        )


def _batch(
    scenarios: Sequence[Scenario], envs: int, shaping: bool, shortlist: bool, apart: bool
) -> VecEnv:
    """Several scenarios share the batch equally."""
    counts = [math.ceil((envs - n) / len(scenarios)) for n in range(len(scenarios))]
    parts: list[Any] = [
        ESCCVecEnv(count, scenario, shortlist=shortlist, reward="energy")
        for count, scenario in zip(counts, scenarios)
    ]
    if apart:
        return Apart(parts)
    parts = [ChargedReward(part) for part in parts] if shaping else parts
    if shortlist or scenarios[0].observation == "flat":
        return Joined(parts)
    return Mixture(parts, scenarios)


def _unit_w(
    scenarios: Sequence[Scenario], network: object, apart: bool, weights: AgentWeights | None
) -> float | None:
    """The network's unit of power, unless it finds its own."""
    unit_w = min(max(typical_power_w(scenarios[0]), 1e-29), 1e29)
    any_scale = network == "shortlist" or (network == "general" and apart)
    if not any_scale and any(rescaling(s, unit_w) != 1 for s in scenarios[1:]):
        raise InputError(
            "scenario: several at once must need powers of a similar scale, "
            "unless the network is general and the algorithm is rollouts"
        )
    if weights and "unit_w" in weights.arrays:  # the unit in which it would play here
        unit_w = float(weights.arrays["unit_w"])
        unit_w *= rescaling(scenarios[0], unit_w)
    return None if network == "general" else unit_w


def _named(value: Any) -> str:
    """A class or function for the settings file, the same from any process."""
    return str(getattr(value, "__qualname__", type(value).__qualname__))


def train(
    out: StrPath,
    scenario: Scenarios = "paper",
    *,
    steps: int = 2_000_000,
    seed: int = 0,
    algorithm: str = "maskable-ppo",
    network: str | type = "scoring",
    policy_kwargs: Mapping[str, Any] | None = None,
    start: StrPath | AgentWeights | None = None,
    imitate: StrPath | AgentWeights | None = None,
    shaping: bool = True,
    envs: int | None = None,
    validation_episodes: int = 256,
    progress: Callable[[int, int], None] | None = None,
    **overrides: Any,
) -> list[Point]:
    """Train in the folder `out`, or carry on from its checkpoint. Returns the learning curve.

    Several scenarios share the batch equally. `progress` is called with the steps done and due.
    `network` is "scoring", "general", "shortlist" or "stock", or a policy class of your own, which
    is built with `policy_kwargs`. `start` names a stored agent, such as "general", to go on from.
    `imitate` names one whose choices rollouts learns, on the presets whose task that one learned.
    `load_agent(out, env)` plays the result.
    """
    scenarios = named_scenarios(scenario, out, **overrides)
    listed, policy = list(scenarios.values()), policy_class(algorithm, network)
    shortlist = network == "shortlist"
    apart = algorithm == "rollouts"
    _check(policy, listed, shortlist, apart)
    if apart and not issubclass(policy, SCORING_POLICIES):
        raise InputError("algorithm: rollouts needs the scoring network")
    if imitate is not None and not apart:
        raise InputError("imitate: needs algorithm='rollouts'")
    weights = None if start is None else read_weights("start", start)
    teacher = None if imitate is None else read_weights("imitate", imitate)
    if weights and network == "scoring" and finds_own_unit(weights.arrays):
        network = "general"
    layers = options_for(weights, network, policy_kwargs) if weights else {}
    portable = network in NETWORKS and not policy_kwargs  # numpy can run it
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed, 0, 2**31 - 1)
    lasting = any(s.review_interval_s or s.relay_battery_j for s in listed)
    recipe = recipe_for(algorithm, shortlist, lasting)
    envs = max(recipe.envs, apart * _FEWEST_ENVS * len(listed)) if envs is None else envs
    envs = whole_number("envs", envs, len(listed))
    episodes = whole_number("validation_episodes", validation_episodes, 1, len(VALIDATION_SEEDS))
    described = [describe(s) for s in listed]
    settings = {
        "scenarios": described,
        "names": list(scenarios),
        "seed": seed,
        "algorithm": algorithm,
        "network": network if network in NETWORKS else _named(policy),
        "policy_kwargs": json.loads(json.dumps(policy_kwargs or None, default=_named)),
        "shaping": shaping,
        "envs": envs,
        "validation_episodes": episodes,
    }
    settings |= {"start": digest_of(weights)} if weights else {}
    settings |= {"imitate": digest_of(teacher)} if teacher else {}
    splits = {name: split(s, episodes) for name, s in scenarios.items()}
    listed = [s.training for s in splits.values()]
    notes = {
        "validation_networks": {name: s.kept_back for name, s in splits.items() if s.kept_back},
        "steps": steps,
        "hyperparameters": recipe.options,
        "versions": versions("torch", "stable-baselines3", "sb3-contrib"),
    }
    batch = _batch(listed, envs, shaping, shortlist, apart)
    env, unit_w = _Timed(batch), _unit_w(listed, network, apart, weights)
    if isinstance(batch, Apart):
        layers, batch.teachers = layers | {"keys": batch.keys}, teachers_of(teacher, batch.parts)
    # Before the folder is claimed for a network that may not build.
    with _one_thread(), restoring_generators():
        model = build_model(recipe, policy, policy_kwargs or {}, env, unit_w, seed, layers)
        if weights:
            start_from(weights, model.policy)
    model.escc_tasks = [list(task) for task in tasks_of(listed)]  # plain, as it goes in the zip
    migrate = partial(migrated, described)
    with (
        claim(out, RUN_FORMAT, settings, notes, migrate) as folder,
        _one_thread(),
        restoring_generators(),
    ):
        points = load_checkpoint(model, folder)
        # Fresh episodes and noise for each start. The top bit keeps them among the training seeds.
        entropy = np.random.SeedSequence([seed, model.num_timesteps]).generate_state(2).tolist()
        set_random_seed(entropy[0])
        env.seed(2**63 + (entropy[1] << 24))
        if model.num_timesteps < steps:
            model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
            supervisor = _Supervisor(folder, Validation(splits), points, steps, portable, progress)
            with contextlib.closing(model.logger):
                model.learn(steps - model.num_timesteps, supervisor, reset_num_timesteps=False)
        save_model(model, folder)
    return points
