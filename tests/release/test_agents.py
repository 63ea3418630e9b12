"""The weights and training runs that users stored with a release open, play and carry on."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import escc_agents
import escc_env
import pinning
from escc_agents.weights import load_weights, save_weights
from escc_solvers import VALIDATION_SEEDS
from helpers import RELEASES, ROOT, assert_same, pinned, play

WEIGHTS = [*ROOT.glob("tests/data/*/agent*.npz")]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def run(request, escc):
    """A copy of the release's run, in the current folder."""
    shutil.copytree(request.param / "run", "run")


@pytest.mark.parametrize("file", pinning.AGENTS)
def test_stored_agents_spend_their_released_energies(file, monkeypatch):
    monkeypatch.chdir(RELEASES[1])
    assert pinning.agent_energies(file) == pytest.approx(pinned(RELEASES[1], "agents")[file])


def test_weights_of_every_version_are_saved_again_whole(tmp_path):
    assert {str(np.load(path)["format"])[-1] for path in WEIGHTS} >= set("12345")
    for weights in map(load_weights, WEIGHTS):
        save_weights(weights, tmp_path / "agent.npz")
        assert_same(load_weights(tmp_path / "agent.npz"), weights)


def test_a_runs_weights_and_sb3_zip_spend_the_energy_that_it_recorded(run):
    recorded = torch.load("run/checkpoint.pt", weights_only=True)["points"][-1]["energy_j"]["paper"]
    env = escc_env.ESCCEnv(relays=2, channels=2)
    for path in ("run", "run/model.zip"):
        agent = escc_agents.load_agent(path, env, allow_pickle=True)
        spent = [play(env, agent, seed) for seed in VALIDATION_SEEDS[:2]]
        assert np.mean(spent) == pytest.approx(recorded)


def test_a_run_resumes_under_its_own_settings_alone(run, escc):
    network = json.loads(Path("run/settings.json").read_text())["settings"]["network"]
    command = ["train", "--steps", 192, *pinning.TRAINING, "--network", network, "--out", "run"]
    for other in ("arrival_rate=2", "circuit_power_w=1", "speed_m_s=3"):
        assert "has other settings" in escc(*command, "--set", other).err
    assert escc(*command).code == 0
    steps = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1, usecols=1)
    assert steps.tolist() == [0, 64, 128, 192]
