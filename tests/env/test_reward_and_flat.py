"""The options `reward="charged"` and `observation="flat"`."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv
from escc_env.env import simulator_of
from escc_solvers import make_policy
from helpers import ROOT, assert_same, line_network, random_scenario, town


def in_joules(env, mean_stay_s, scale_j=1e3):
    """Without the baseline, and with a scale that leaves the rewards unclipped."""
    simulator_of(env).billing.next_fit[:] = [mean_stay_s, scale_j, *[0] * 6]
    return env


def test_a_charge_matches_a_hand_calculation():
    env = in_joules(ESCCEnv(line_network(2, horizon_s=10), reward="charged"), 10)
    env.reset()
    env.step(0)
    alone, shared = 100 * (2**0.1 - 1), 200 * (2**0.2 - 1)
    expected = alone * 10 * (1 - np.exp(-1)) + (shared - 2 * alone) * 5 * (1 - np.exp(-2))
    assert -1e3 * env.step(0)[1] == pytest.approx(expected)


@pytest.mark.parametrize("observer", [None, lambda env: None])
def test_a_handover_refunds_its_expected_saving(observer):
    # Pair 0 leaves at t = 1, and its relay passes to pair 1, which then has the channel to itself.
    network = line_network(3, arrival_s=[0, 0, 2], departure_s=[1, 99, 99], horizon_s=12)
    rewards = []
    for handover in (True, False):
        env = in_joules(ESCCEnv(network, reward="charged", handover=handover), 10)
        env.observer = observer
        env.reset()
        env.step(1)
        rewards.append(env.step(0)[1])
    saving_w = 100 * (2**0.1 - 1) - (2**0.2 - 1) * (0.32 - 0.01) / 0.16**2
    assert 1e3 * (rewards[0] - rewards[1]) == pytest.approx(saving_w * 10 * (1 - np.exp(-1)))


def test_charges_track_the_true_energy_which_info_keeps():
    envs = in_joules(ESCCVectorEnv(400, reward="charged", handover=False), 10)
    policy, (observation, _) = make_policy("grc", envs), envs.reset(seed=0)
    charged, spent, running = 0.0, 0.0, np.ones(400, bool)
    while running.any():
        observation, rewards, ended, _, info = envs.step(policy(observation))
        charged -= 1e3 * rewards[running].sum()
        spent += info["transmit_energy_j"][running].sum()
        running &= ~ended
    assert charged == pytest.approx(spent, rel=0.1)


@pytest.mark.parametrize("preset", ["paper", "harsh"])
def test_the_charged_reward_is_the_one_that_the_release_trained_on(preset):
    released = np.load(ROOT / "tests" / "data" / "stored" / "charged-1.npz")
    envs = ESCCVectorEnv(4, preset, "SameStep", reward="charged")
    envs.reset(seed=0)
    rewards = [envs.step(np.arange(4) * 11 + step % 11)[1] for step in range(100)]
    np.testing.assert_allclose(rewards, released[preset], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "scenario", ["harsh", town, *map(random_scenario, range(4))], ids=lambda _: ""
)
def test_both_options_change_nothing_else_and_a_batch_equals_single_environments(scenario):
    options = {"scenario": scenario, "reward": "charged", "observation": "flat"}
    native = gymnasium.make_vec("ESCC-v0", 19, **options)
    sync = gymnasium.make_vec("ESCC-v0", 19, "sync", **options)
    flatten = [gymnasium.wrappers.FlattenObservation]
    plain = gymnasium.make_vec(
        "ESCC-v0", 19, "sync", wrappers=flatten, scenario=scenario, observation="compact"
    )
    assert native.observation_space == sync.observation_space == plain.observation_space
    first = native.reset(seed=0)
    assert_same([first] * 2, [sync.reset(seed=0), plain.reset(seed=0)])
    for actions in np.random.default_rng(0).integers(native.single_action_space.n, size=(70, 19)):
        step, other = native.step(actions), plain.step(actions)
        assert_same(step, sync.step(actions))
        assert_same((step[0], *step[2:]), (other[0], *other[2:]))


def test_a_change_of_scenario_keeps_the_observation_and_recalibrates_from_the_next_episode():
    env, old = (ESCCEnv(reward="charged", observation="flat") for _ in range(2))
    new = ESCCEnv(area_m=30, reward="charged", observation="flat")
    assert_same(env.reset(seed=0), old.reset(seed=0))
    env.scenario = escc_env.load_scenario(area_m=30)
    assert_same(env.step(1), old.step(1))
    assert_same(env.reset(seed=0), new.reset(seed=0))
    assert_same(env.step(1), new.step(1))


def test_neither_needs_torch():
    code = (
        "import sys, gymnasium; sys.modules['torch'] = None\n"
        "env = gymnasium.make('escc_env:ESCC-v0', reward='charged', observation='flat')\n"
        "env.reset(seed=0); print(env.step(0)[0].shape)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(260,)\n"
