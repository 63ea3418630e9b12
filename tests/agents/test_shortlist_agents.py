"""Stock models on the shortlist: scored, exported and run at other sizes."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from escc_agents import export_agent, load_agent, train
from escc_env import ESCCEnv, InputError, ShortlistEnv
from escc_experiments import evaluate
from escc_solvers import VALIDATION_SEEDS
from helpers import ROOT, TRAINED, play

ID = "escc_env:ESCC-Shortlist-v0"
OTHER_SIZE = {"relays": 3, "channels": 17}


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(PPO, {}), (A2C, {"size": (1, 3)}), (DQN, {"admission_control": True, "blocking_power_w": 9})],
)
def test_a_model_its_zip_and_its_export_spend_the_same_at_any_size(algorithm, options, escc):
    model = algorithm("MlpPolicy", gymnasium.make(ID, **options), seed=0)
    model.save("model.zip")
    export_agent(model, "agent.npz")
    own = ShortlistEnv(**OTHER_SIZE, **options, reward="energy")
    expected = [
        play(own, lambda o, _: model.predict(o, deterministic=True)[0], s) for s in range(3)
    ]
    fields = OTHER_SIZE | {name: value for name, value in options.items() if name != "size"}
    assert evaluate({"m": model}, episodes=3, **fields).energy_j("m") == pytest.approx(expected)
    settings = [f"--set={name}={value}" for name, value in fields.items()]
    command = ["compare", "--policies", "model.zip,agent.npz", "--episodes", 3, *settings]
    for scored in escc(*command, "--allow-pickle", "--json").json["policies"].values():
        assert scored["energy_j"] == pytest.approx(expected)
    assert play(own, load_agent("agent.npz", own)) == pytest.approx(expected[0])


def test_the_command_trains_on_scenarios_of_any_size_and_scale_and_resumes(escc):
    with open("indoors.toml", "w") as file:
        file.write("area_m = 20\nrelays = 2")
    command = ["train", "--network", "shortlist", "--scenario", "harsh,indoors.toml", "--envs", 4]
    for steps in (128, 256):
        assert (
            escc(*command, "--steps", steps, "--validation-episodes", 2, "--out", "run").code == 0
        )
    curve = np.loadtxt("run/curve.csv", delimiter=",", skiprows=1)
    assert curve[:3, 1].tolist() == [0, 128, 256]
    score = evaluate(["run"], "harsh", 2, VALIDATION_SEEDS[0]).energy_j("run").mean()
    assert score == pytest.approx(curve[2, 4])


def test_a_short_run_beats_grc(tmp_path):
    train(tmp_path, network="shortlist", steps=150_000, validation_episodes=1)
    assert evaluate({"grc": "grc", "a": tmp_path}, "paper", 500, 10**6).excess("a").high < 0


def test_a_stored_agent_keeps_its_choices():
    """The file pins the meaning of the shortlist's inputs and actions."""
    stored = ROOT / "tests" / "data" / "stored"
    energies = evaluate({"a": stored / "agent-2.npz"}, "harsh", 5).energy_j("a")
    assert energies == pytest.approx(np.loadtxt(stored / "agent-2-energies.txt"))


def test_what_cannot_play_or_be_exported_is_refused(tmp_path):
    export_agent(PPO("MlpPolicy", ID), path := tmp_path / "agent.npz")
    with pytest.raises(InputError, match="admission_control=False"):
        load_agent(path, ESCCEnv(admission_control=True, blocking_power_w=100))
    with pytest.raises(InputError, match=r"size=\(2, 2\)"):
        load_agent(path, ShortlistEnv(size=(1, 3)))
    with pytest.raises(InputError, match="plays ESCC-v0"):
        load_agent(TRAINED, ShortlistEnv())
    with pytest.raises(InputError, match="Tanh or ReLU"):
        export_agent(PPO("MlpPolicy", ID, policy_kwargs={"activation_fn": torch.nn.ELU}), path)
    scaled = PPO("MlpPolicy", VecNormalize(make_vec_env(ID)), n_steps=64, n_epochs=1).learn(64)
    with pytest.raises(InputError, match="normalised"):
        export_agent(scaled, path)
    with pytest.raises(InputError, match="normalised"):
        evaluate({"m": scaled}, episodes=1)
