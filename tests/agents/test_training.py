import json
import subprocess

import numpy as np
import pytest
import torch

from escc_agents import load_agent, train
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from helpers import ESCC, assert_same, legal_action, wait_for

SMALL = {"envs": 16, "validation_episodes": 8}


@pytest.mark.parametrize("network", ["scoring", "stock"])
@pytest.mark.parametrize("algorithm", ["maskable-ppo", "ppo", "a2c", "dqn"])
def test_numpy_and_torch_choose_the_same_actions(algorithm, network, tmp_path):
    curve = train(tmp_path, steps=2048, algorithm=algorithm, network=network, **SMALL)
    assert (curve[0]["steps"], curve[-1]["steps"]) == (0, 2048)
    envs, rng = ESCCVectorEnv(32), np.random.default_rng(0)
    ours, theirs = (
        load_agent(tmp_path, envs),
        load_agent(tmp_path / "model.zip", envs, allow_pickle=True),
    )
    observation, _ = envs.reset(seed=0)
    agreed = []
    for _ in range(20):
        actions = theirs(observation)
        legal = observation["mask"][np.arange(32), actions] > 0  # stock networks know no mask
        assert legal.all() or (network, algorithm != "maskable-ppo") == ("stock", True)
        agreed.extend((ours(observation) == actions)[legal])
        observation, *_ = envs.step(legal_action(rng, observation["mask"]))
    assert np.mean(agreed) > 0.99


def test_a_short_run_improves_on_its_start_and_leaves_its_records(tmp_path):
    threads = torch.get_num_threads()
    curve = train(tmp_path, "static", steps=100_000, envs=128, validation_episodes=300)
    assert curve[-1]["energy_j"]["static"] < 0.97 * curve[0]["energy_j"]["static"]
    record = json.loads((tmp_path / "settings.json").read_text())
    assert (record["settings"]["seed"], record["versions"]["torch"]) == (0, torch.__version__)
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == len(curve) + 1
    assert b"validation/static" in next((tmp_path / "tensorboard").iterdir()).read_bytes()
    assert torch.get_num_threads() == threads


def test_a_seed_repeats_and_seeds_differ(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(tmp_path / name, ["static", "harsh"], steps=1024, seed=seed, **SMALL)
    a, b, c = (load_weights(tmp_path / name / "agent.npz").arrays for name in "abc")
    assert_same(a, b)
    assert (a["channel_gate"] != c["channel_gate"]).any()


@pytest.mark.slow
def test_a_killed_run_resumes_from_its_checkpoint(tmp_path):
    def checkpoint():
        return torch.load(tmp_path / "checkpoint.pt", weights_only=True)

    options = ["--out", tmp_path, "--steps", "20480", "--envs", "16", "--validation-episodes", "8"]
    with subprocess.Popen([*ESCC, "train", *options]) as process:
        try:
            wait_for(
                lambda: (tmp_path / "checkpoint.pt").exists() and len(checkpoint()["points"]) > 2
            )
        finally:
            process.kill()
    before, done = checkpoint(), []
    curve = train(tmp_path, steps=20480, progress=lambda steps, _: done.append(steps), **SMALL)
    assert 0 < before["points"][-1]["steps"] == done[0] - 16 < curve[-1]["steps"] == 20480
    assert curve[: len(before["points"])] == before["points"]
    assert checkpoint()["optimizer"]["state"][0]["step"] == 20480 / 512
    assert train(tmp_path, steps=20480, **SMALL) == curve
    with pytest.raises(InputError, match="seed was 0, and is now 1"):
        train(tmp_path, steps=20480, seed=1, **SMALL)


def test_a_stock_network_is_refused_at_another_size(tmp_path):
    train(tmp_path, steps=1, network="stock", **SMALL)
    with pytest.raises(InputError, match="size that it was trained on"):
        load_agent(tmp_path, ESCCEnv(relays=3))


@pytest.mark.slow
def test_the_command_trains_several_seeds_and_compare_takes_their_paths(escc):
    options = ["--steps", 512, "--envs", 16, "--validation-episodes", 4, "--set", "relays=2"]
    assert escc("train", "--out", "runs", "--seeds", "3,4", "--jobs", 2, *options).code == 0
    policies = "runs/seed-3,runs/seed-4/agent.npz"
    assert list(
        escc("compare", "--policies", policies, "--json").json["policies"]
    ) == policies.split(",")
    zipped = [
        "compare",
        "--policies",
        "runs/seed-3/model.zip",
        "--set",
        "relays=2",
        "--episodes",
        2,
    ]
    assert (escc(*zipped).code, escc(*zipped, "--allow-pickle").code) == (2, 0)


def test_without_the_extra_the_command_says_what_to_install(escc, monkeypatch):
    monkeypatch.setattr("escc_env.support.errors.find_spec", lambda _: None)
    code, _, err = escc("train")
    assert code == 2
    assert 'pip install ".[train]"' in err


def test_an_unknown_algorithm_exits_with_2_and_one_line(escc):
    code, out, err = escc("train", "--algorithm", "sac")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "unknown algorithm 'sac'" in err
