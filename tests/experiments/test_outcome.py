"""However an episode is played, its score is that of the episode that was asked for, or is none."""

import importlib
import itertools
import json
import multiprocessing
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_agents.weights import load_weights
from escc_env import ESCCEnv
from escc_experiments import batched, evaluate, sweep, train_seeds
from escc_solvers import bound_j, make_policy
from helpers import assert_same, play

SMALL = {"relays": 2, "channels": 2, "initial_pairs": 3, "horizon_s": 3}
CELL = f"""
import escc_env
RATE = 0.5
def cell(rng): return escc_env.generate("paper", rng, arrival_rate=RATE, **{SMALL})
"""


@pytest.fixture
def module(escc, monkeypatch):
    """A user's module, with a setting that was changed after its import."""
    Path("loads.py").write_text(CELL)
    monkeypatch.syspath_prepend(Path.cwd())
    loads = importlib.import_module("loads")
    loads.RATE = 3.0
    return loads


class Choosing(gymnasium.Wrapper):
    """Resets in the way that `how(env, seed)` says."""

    def __init__(self, env, how):
        super().__init__(env)
        self.how = how

    def reset(self, *, seed=None, options=None):
        return self.how(self.env, seed)


def with_network(network_of):
    return lambda env, seed: env.reset(seed=seed, options={"network": network_of(env, seed)})


def under(**fields):
    """Changes the scenario for the one reset, and then covers its tracks."""

    def how(env, seed):
        asked = env.unwrapped.scenario
        env.unwrapped.scenario = asked.replace(**fields)
        start = env.reset(seed=seed)
        env.unwrapped.scenario = asked
        return start

    return how


def asked(env, seed):
    return escc_env.generate(env.unwrapped.scenario, seed)


HARMLESS = {
    "plain": lambda env, seed: env.reset(seed=seed),
    "twice": lambda env, seed: (env.reset(seed=seed), env.step(0), env.reset(seed=seed))[2],
    "its own network": with_network(asked),
    "an equal scenario": under(handover=True),
}
HARMFUL = {
    "seed": lambda env, seed: env.reset(seed=seed + 1),
    "network": with_network(lambda env, seed: asked(env, seed).replace(bandwidth_mhz=[90, 90])),
    "rules": under(handover=False),
    "network: ": under(noise_w=1e-12),
    "rules: it was played with time_sharing='paper'": with_network(
        lambda env, seed: asked(env, seed).replace(rules={"time_sharing": "paper"})
    ),
}


def wrapped_grc(how):
    return lambda env: (Choosing(env, how), make_policy("grc", env))


def by_hand(scenario, seeds):
    env, energies, bounds = ESCCEnv(scenario), [], []
    for seed in seeds:
        energies.append(play(env, make_policy("grc", env), seed))
        env.reset(seed=seed)
        bounds.append(bound_j(env))
    return energies, bounds


@pytest.mark.parametrize("cause", HARMFUL)
def test_another_episode_fails_with_the_cause(cause):
    with pytest.warns(UserWarning, match=f"changed the {cause}"):
        result = evaluate({"mine": wrapped_grc(HARMFUL[cause])}, episodes=2, **SMALL)
    assert len(result.failures) == 2


@pytest.mark.parametrize("trial", range(9))
def test_any_mix_of_ways_gives_the_serial_energies_or_a_refusal(trial, module):
    rng = np.random.default_rng(trial)
    listed = [module.cell(rng) for _ in range(4)]
    scenario = escc_env.load_scenario(
        [escc_env.load_scenario(**SMALL), module.cell, listed][trial % 3],
        **[{}, {"noise_w": 3e-10}, {"blocking_power_w": 1, "admission_control": True}][trial // 3],
    )
    policies = {name: wrapped_grc(how) for name, how in (HARMLESS | HARMFUL).items()}
    policies |= {"grc": "grc", "many": batched(lambda envs: make_policy("grc", envs))}
    policies["bound"], first = "bound", int(rng.integers(1000))
    for run in range(3):
        names = rng.permutation(list(policies))[: rng.integers(4, len(policies))].tolist()
        seeds, jobs = range(first, first + rng.integers(1, 7)), 1 + (run == 0 and trial % 4 == 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ episodes failed")
            result = evaluate(
                {name: policies[name] for name in names},
                scenario,
                len(seeds),
                first,
                jobs=jobs,
                out="results" if trial % 2 else None,
            )
        energies, bounds = by_hand(scenario, seeds)
        for name in names:
            expected = np.nan if name in HARMFUL else bounds if name == "bound" else energies
            np.testing.assert_allclose(result.energy_j(name), expected, 1e-9, err_msg=name)


def test_a_function_is_drawn_once_for_all_policies_and_points():
    calls = itertools.count()

    def counting(rng):
        seed = rng.bit_generator.seed_seq.entropy
        return escc_env.generate("paper", seed and 1000 + next(calls), **SMALL)

    points = sweep({"handover": [True, False]}, {"a": "grc", "b": "grc"}, counting, 300)
    assert next(calls) == 299
    assert points[1].energy_j("a").tolist() == points[1].energy_j("b").tolist()


def rewrite_journal(change):
    records = map(json.loads, Path("results/journal.jsonl").read_text().splitlines())
    Path("results/journal.jsonl").write_text(
        "".join(f"{json.dumps(change(*r))}\n" for r in records)
    )


def test_a_stored_row_is_not_used_under_other_physics_that_the_settings_do_not_show(escc):
    escc_env.save_network(escc_env.generate("static", 0, noise_w=1e-9), "a.json")
    own, quiet = (
        sweep({"network": ["a.json"]}, ["direct"], episodes=1, out="results", **given)[0]
        for given in ({}, {"noise_w": 1e-10})
    )
    assert own.energy_j("direct") == pytest.approx(10 * quiet.energy_j("direct"))


def test_no_policy_is_reported_under_its_bound(escc):
    evaluate(["grc"], episodes=3, out="results", **SMALL)
    rewrite_journal(lambda key, row: (key, row | {"energy_j": 1e-6} if row["seed"] == 1 else row))
    with pytest.warns(UserWarning, match="seed 1: its 1e-06 J lie under the proven bound"):
        result = evaluate(["grc", "bound"], episodes=3, out="results", **SMALL)
    assert np.isnan(result.energy_j("grc")).tolist() == [False, True, False]


@pytest.mark.slow
def test_a_worker_trains_on_the_networks_of_this_process(module):
    options = {"steps": 64, "envs": 4, "validation_episodes": 2}
    spread = train_seeds("spread", [0, 1], module.cell, jobs=2, **options)
    (serial,) = train_seeds("serial", [0], module.cell, **options)
    assert_same(*(load_weights(folder / "agent.npz").arrays for folder in (spread[0], serial)))


def test_jobs_within_a_pools_worker_run_there(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="jobs: a worker of a pool"):
        spread = evaluate(["grc"], episodes=2, jobs=2)
    assert spread.energy_j("grc").tolist() == pytest.approx(by_hand("paper", range(2))[0])
