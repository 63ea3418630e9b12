"""The quick bound of an episode."""

import _thread
import json
import threading

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, InputError
from escc_solvers import TRAINING_SEEDS, bound_j, make_policy, solve
from escc_solvers.bounding import workspace
from helpers import (
    EXACT_PRESETS,
    REFERENCE,
    brute_force,
    faded,
    play,
    random_scenario,
    tiny_network,
    town,
)

EXTENDED = REFERENCE / "extended"
ENERGIES = json.loads((EXTENDED / "energies.json").read_text())


def bound_of(env, seed=0):
    env.reset(seed=seed)
    return bound_j(env)


def optimum_of(env, seed=0):
    """The energy of `optimal` with free moves, and the bound that it proves."""
    env = ESCCEnv(env.scenario, switch_energy_j=0)
    policy = make_policy("optimal", env)
    return play(env, policy, seed), policy.bound_j


def with_any_options(seed):
    rng, scenario = np.random.default_rng([seed, 1]), random_scenario(seed)
    fades = scenario.max_power_w is not None and rng.random() < 0.5
    return scenario.replace(
        objective=rng.choice(["power", "radiated"]),
        circuit_power_w=rng.choice([0, 0.2]),
        speed_m_s=rng.choice([0, 30]),
        shadowing_time_s=np.inf,
        review_interval_s=[None, 1.5][rng.integers(2)],
        switch_energy_j=rng.choice([0, 0.3]),
        blocking_power_w=rng.choice([0.5, 20]),
        **({"rician_k": 1.0, "fading_time_s": 2.0} if fades else {}),
    )


@pytest.mark.parametrize("case", ENERGIES, ids=lambda case: case["network"])
def test_both_bounds_meet_the_reference_integral(case):
    env = ESCCEnv(EXTENDED / case["network"], **case["rules"])
    assert optimum_of(env)[1] == pytest.approx(case["bound"], rel=1e-5)
    assert 0.99 * case["bound"] < bound_of(env) <= case["bound"] * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(32))
def test_no_policy_spends_less(seed):
    env = ESCCEnv(with_any_options(seed) if seed % 8 else town)
    bound, (optimal, _) = bound_of(env, seed), optimum_of(env, seed)
    assert 0.9 * optimal <= bound <= optimal
    for name in ("grc", "online", "random"):
        assert bound <= play(env, make_policy(name, env), seed)


@pytest.mark.parametrize("seed", range(12))
def test_a_static_episode_is_bounded_under_brute_force(seed):
    network = faded(tiny_network(seed), seed) if seed % 2 else tiny_network(seed)
    rules = {"objective": ["power", "radiated"][seed % 3 > 0], "circuit_power_w": 0.1}
    env = ESCCEnv(network, admission_control=True, blocking_power_w=3, **rules)
    assert 0 < bound_of(env) <= brute_force(network, 4, 3, **rules)


@pytest.mark.parametrize("preset", EXACT_PRESETS)
def test_it_is_within_half_a_percent_on_the_presets(preset):
    seeds = TRAINING_SEEDS[: 1 if preset == "crowded" else 3]
    env = ESCCEnv(preset, horizon_s=2 if preset == "crowded" else 6)
    parts = [bound_of(env, seed) / optimum_of(env, seed)[0] for seed in seeds]
    assert max(parts) <= 1
    assert np.mean(parts) > 0.995


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_it_scales_with_the_noise(scale):
    scaled = bound_of(ESCCEnv("paper", noise_w=1e-10 * scale))
    assert scaled / scale == pytest.approx(bound_of(ESCCEnv("paper")), rel=3e-3)


def test_later_in_an_episode_it_bounds_the_rest_and_changes_nothing():
    env = gymnasium.make("escc_env:ESCC-v0", scenario="harsh", horizon_s=8)
    policy = make_policy("optimal", env)
    total, (observation, info) = play(env, policy, 3), env.reset(seed=3)
    left, done = total, False
    while not done:
        assert 0.97 * left <= bound_j(env) <= left
        observation, reward, done, _, info = env.step(policy(observation, info))
        left += reward
    assert (left, bound_j(env)) == (pytest.approx(0, abs=1e-9), 0)


@pytest.mark.parametrize("fields", [{}, {"objective": "radiated"}])
def test_without_room_for_tables_the_pooled_bound_is_close_on_large_networks(fields, monkeypatch):
    monkeypatch.setattr(workspace, "_MOST_TABLE_BYTES", 0)
    network = escc_env.generate("static", 0, initial_pairs=40, relays=6, channels=5)
    found = solve(network, "search", gap=0.005, **fields)
    assert found.gap <= 0.005
    assert 0.99 < bound_of(ESCCEnv(network, **fields)) / found.total_power_w <= 1


def test_ctrl_c_stops_a_long_episode():
    bound_of(ESCCEnv("paper"))
    timer = threading.Timer(0.1, _thread.interrupt_main)
    env = ESCCEnv("paper", horizon_s=1e6)
    env.reset(seed=0)
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        timer.start()
        bound_j(env)


def test_it_needs_one_episode_that_has_started():
    with pytest.raises(InputError, match="single environment"):
        bound_j(escc_env.ESCCVectorEnv(2))
    with pytest.raises(gymnasium.error.ResetNeeded):
        bound_j(ESCCEnv("paper"))
