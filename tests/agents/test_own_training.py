"""Training on the user's own episodes, and the user's own policy class."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import escc_env
from escc_agents import load_agent, train
from escc_agents.training import run
from escc_env import ESCCEnv, InputError
from escc_experiments import evaluate
from escc_solvers import TRAINING_SEEDS, VALIDATION_SEEDS
from helpers import play

TINY = {"steps": 128, "envs": 4, "validation_episodes": 3}
POLICY = """
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy

class Narrow(MaskableMultiInputActorCriticPolicy):
    def __init__(self, *args, **options):
        super().__init__(*args, **options, net_arch=[8])
"""


def rayleigh(rng):
    network = escc_env.generate("static", rng)
    return network.with_gains(network.link_gains() * rng.exponential(size=(10, 21)))


def networks(seeds):
    return [rayleigh(np.random.default_rng(seed)) for seed in seeds]


@pytest.mark.slow
def test_training_on_a_thousand_faded_networks_beats_grc_on_others(tmp_path):
    train(tmp_path, networks(TRAINING_SEEDS[:1000]), steps=100_000, envs=128)
    result = evaluate({"grc": "grc", "agent": tmp_path}, rayleigh, 500, VALIDATION_SEEDS[0])
    assert result.excess("agent").high < 0


def test_a_list_is_validated_on_networks_that_training_never_sees(tmp_path, monkeypatch):
    listed, trained_on, batch = networks(range(20)), [], run.ESCCVecEnv
    monkeypatch.setattr(
        run, "ESCCVecEnv", lambda n, s, **k: trained_on.append(s) or batch(n, s, **k)
    )
    curve = train(tmp_path, listed, **TINY)
    kept = json.loads((tmp_path / "settings.json").read_text())["validation_networks"]["networks"]
    assert len(kept) == 3
    rest = [network for n, network in enumerate(listed) if n not in kept]
    assert trained_on == [escc_env.load_scenario(rest)]
    score = evaluate({"agent": tmp_path}, [listed[n] for n in kept]).energy_j("agent").mean()
    assert curve[-1]["energy_j"]["networks"] == pytest.approx(score)


def test_a_run_on_a_function_resumes(tmp_path):
    first = train(tmp_path, rayleigh, **TINY)
    assert train(tmp_path, rayleigh, **TINY | {"steps": 256})[: len(first)] == first
    score = evaluate({"a": tmp_path}, rayleigh, 3, VALIDATION_SEEDS[0]).energy_j("a").mean()
    assert train(tmp_path, rayleigh, **TINY)[-1]["energy_j"] == {"rayleigh": pytest.approx(score)}


def test_a_few_networks_are_still_several_scenarios_and_so_is_a_run_begun_as_such(tmp_path):
    listed, options = networks(range(5)), TINY | {"envs": 5, "shaping": False}
    assert len(train(tmp_path / "few", listed[:2], **options)[-1]["energy_j"]) == 2
    begun = train(tmp_path / "old", [*map(escc_env.load_scenario, listed)], **options)
    assert train(tmp_path / "old", listed, **options) == begun


@pytest.mark.parametrize("scenarios", [["paper", "static"], ["scarce-relays", "harsh"]])
def test_a_run_on_several_scenarios_loads_its_own_zip(scenarios, tmp_path):
    train(tmp_path, scenarios, **TINY, shaping=False)
    for env in map(ESCCEnv, scenarios):
        zipped = load_agent(tmp_path / "model.zip", env, allow_pickle=True)
        assert play(env, zipped) == pytest.approx(play(env, load_agent(tmp_path, env)))


def test_the_command_trains_resumes_and_scores_a_users_policy_class(escc):
    Path("mine.py").write_text(POLICY)
    assert escc("generate", "--set", "relays=2", "--episodes", 10, "--out", "set").code == 0
    command = [
        "train",
        "--scenario",
        "set",
        "--network",
        "mine.py:Narrow",
        "--envs",
        4,
        "--out",
        "run",
    ]
    first = escc(*command, "--steps", 128)
    assert (
        "validated on 2 networks kept out of training: episode-4.json, episode-9.json" in first.out
    )
    assert escc(*command, "--steps", 256).code == 0
    curve = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1)
    assert curve[:, 1].tolist() == [0, 128, 256]
    Path("mine.py").unlink()
    del sys.modules["mine"]
    scoring = ["compare", "--scenario", "set", "--policies", "run", "--json"]
    assert "--allow-pickle" in escc(*scoring).err
    energies = escc(*scoring, "--allow-pickle").json["policies"]["run"]["energy_j"]
    assert np.mean(energies[4::5]) == pytest.approx(curve[-1, 4])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"network": dict}, "needs a subclass of MaskableActorCriticPolicy"),
        ({"network": "stok"}, "did you mean 'stock'"),
        ({"network": "stock", "policy_kwargs": {"depth": 3}}, "cannot be built: TypeError"),
    ],
)
def test_a_network_that_does_not_fit_is_named_and_leaves_no_folder(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(tmp_path / "run", **TINY, **options)
    assert not (tmp_path / "run").exists()
