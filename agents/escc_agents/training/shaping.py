"""A training reward that arrives with the decision that earned it."""

import functools
import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from escc_agents.training.charge import TRAITS, charge, credit, remember
from escc_agents.training.vec_env import ESCCVecEnv, Step
from escc_env import ESCCVectorEnv, InputError, Scenario
from escc_env.lowlevel.episodes import Entry, orders_for, simulator_of
from escc_env.lowlevel.inputs import Array, replays, sampled_networks, show
from escc_solvers import TRAINING_SEEDS, make_policy
from escc_solvers.policies.per_episode import PerEpisode

_CALIBRATION_ENVS, _CALIBRATION_STEPS = 64, 400
_CLIP = 20.0


def _mean_stay_s(scenario: Scenario) -> float:
    if not replays(scenario):
        return scenario.mean_stay_s or math.inf
    seconds, leavers = 0.0, 0
    for network in sampled_networks(scenario, TRAINING_SEEDS[:256]):
        stays = np.minimum(network.departure_s, network.horizon_s) - network.arrival_s
        seconds += float(stays.clip(min=0).sum())
        leavers += int((network.departure_s < network.horizon_s).sum())
    return seconds / leavers if leavers else math.inf


def _charges(
    envs: ESCCVectorEnv, actions: Array, mean_stay_s: float | Array
) -> tuple[Array, Array]:
    joules, traits = np.zeros(envs.num_envs), np.zeros((envs.num_envs, TRAITS))
    stays_s = np.full(envs.num_envs, mean_stay_s)
    charge(simulator_of(envs).batch, orders_for(envs, actions), stays_s, joules, traits)
    return joules, traits


@functools.lru_cache(maxsize=8)
def _calibrate(scenario: Scenario) -> list[float]:
    """The mean stay, the scale in joules and the baseline's weights, by playing `grc`."""
    mean_stay_s, envs = _mean_stay_s(scenario), ESCCVectorEnv(_CALIBRATION_ENVS, scenario)
    policy = make_policy("grc", envs)
    observation, _ = envs.reset(seed=TRAINING_SEEDS[0])
    samples = []
    for _ in range(_CALIBRATION_STEPS):
        actions = policy(observation)
        samples.append(np.column_stack(_charges(envs, actions, mean_stay_s)))
        observation, *_ = envs.step(actions)
    table = np.concatenate(samples)
    decided = table[:, -1] > 0
    if not decided.any():
        raise InputError("scenario: its episodes have no pairs, so there is nothing to learn")
    joules, traits = table[decided, 0], table[decided, 1:]
    size = np.sqrt((traits**2).mean(0)) + 1e-300
    baseline = np.linalg.lstsq(traits / size, joules)[0] / size
    spread = np.abs(joules - traits @ baseline).mean()
    return [mean_stay_s, 4 * float(max(spread, 0.01 * joules.mean(), 1e-300)), *baseline]


def _calibration_of(entry: Entry) -> list[float]:
    return _calibrate(entry.scenario)


class ChargedReward(VecEnvWrapper):
    """Replaces the reward by minus the decision's expected energy, centred and scaled.

    The true reward comes long after the decision, and mostly reflects how long pairs happen to
    stay. Here a decision pays at once for its added power over the expected stay, less a baseline
    fitted to the request alone. A relay that is handed over refunds what it will save.
    `info["episode"]` keeps the true return.
    """

    def __init__(self, venv: ESCCVecEnv) -> None:
        if not isinstance(venv, ESCCVecEnv):
            raise InputError(f"venv: must be an ESCCVecEnv, got {show(venv)}")
        super().__init__(venv)
        self._envs = venv.envs
        self._calibration = PerEpisode(simulator_of(venv.envs), "charge", _calibration_of)
        self._fit = self._calibration()
        self._joules = np.zeros(venv.num_envs)
        self._before = np.zeros((venv.num_envs, 0, 2), np.int32)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        simulator = simulator_of(self._envs)
        self._fit = self._calibration()
        joules, traits = _charges(self._envs, actions, self._fit[:, 0])
        self._joules = joules - np.einsum("ij,ij->i", traits, self._fit[:, 2:])
        if self._before.shape[1] != simulator.slots:
            self._before = np.zeros((self.num_envs, simulator.slots, 2), np.int32)
        remember(simulator.batch, simulator.orders, self._before)
        self.venv.step_async(actions)

    def step_wait(self) -> Step:
        observation, _, dones, infos = self.venv.step_wait()
        credit(simulator_of(self._envs).batch, self._before, self._fit[:, 0].copy(), self._joules)
        rewards = (-self._joules / self._fit[:, 1]).clip(-_CLIP, _CLIP)
        return observation, rewards.astype(np.float32), dones, infos
