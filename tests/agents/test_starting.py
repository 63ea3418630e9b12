"""Training that goes on from a stored agent."""

import numpy as np
import pytest

import escc_agents
import escc_env
import escc_experiments
from escc_env import InputError
from escc_solvers import VALIDATION_SEEDS
from helpers import ROOT, TRAINED, town

STORED = ROOT / "tests" / "data" / "stored"
QUICK = {"steps": 32, "envs": 2, "validation_episodes": 4}
pytestmark = pytest.mark.filterwarnings("ignore:.*did not learn this task")


def validation_j(agent, scenario):
    result = escc_experiments.evaluate(
        {"it": agent}, scenario, 4, VALIDATION_SEEDS[0], progress=False
    )
    return result.energy_j("it").mean()


@pytest.mark.parametrize(
    ("start", "scenario", "options"),
    [
        (TRAINED, escc_env.Scenario(relays=3, noise_w=1e-6), {}),
        (TRAINED, escc_env.load_scenario("mobile", horizon_s=3), {"algorithm": "rollouts"}),
        (TRAINED, escc_env.load_scenario(town), {"algorithm": "dqn"}),
        (TRAINED, escc_env.load_scenario("batteries", horizon_s=5, noise_w=4e-11), {}),
        (STORED / "agent-4-scoring.npz", escc_env.PRESETS["static"], {}),
        (STORED / "agent-2.npz", escc_env.PRESETS["paper"], {"network": "shortlist"}),
        (
            STORED / "agent-2.npz",
            escc_env.PRESETS["paper"],
            {"network": "shortlist", "algorithm": "dqn"},
        ),
    ],
    ids=lambda _: "",
)
def test_it_starts_by_playing_as_that_agent_does(start, scenario, options, tmp_path):
    curve = escc_agents.train(tmp_path, scenario, start=start, **QUICK, **options)
    assert curve[0]["energy_j"]["scenario"] == pytest.approx(
        validation_j(start, scenario), rel=1e-6
    )
    assert curve[-1]["energy_j"]["scenario"] == pytest.approx(validation_j(tmp_path, scenario))


def test_a_run_resumes_only_from_the_same_start(escc, tmp_path):
    command = ["train", "--scenario", "static", "--envs", "2", "--validation-episodes", "2"]
    command += ["--out", str(tmp_path), "--seeds", "0"]
    assert escc(*command, "--steps", "64", "--start", TRAINED).code == 0
    before = dict(np.load(tmp_path / "seed-0" / "agent.npz"))
    assert "start" in escc(*command, "--steps", "128").err
    assert escc(*command, "--steps", "128", "--start", TRAINED).code == 0
    change = abs(
        np.load(tmp_path / "seed-0" / "agent.npz")["option_price"] - before["option_price"]
    )
    assert 0 < change.max() < 0.01


def test_an_agent_that_does_not_fit_is_refused_before_anything_is_written(tmp_path):
    out, shortlist = tmp_path / "run", STORED / "agent-2.npz"
    with pytest.raises(InputError, match="start: these weights need network='shortlist'"):
        escc_agents.train(out, start=shortlist, **QUICK)
    with pytest.raises(InputError, match=r"start: has 42 inputs and 6 actions, .* has 47 and 7"):
        escc_agents.train(out, "mobile", network="shortlist", start=shortlist, **QUICK)
    with pytest.raises(InputError, match="missing"):
        escc_agents.train(out, start=tmp_path / "missing.npz", **QUICK)
    assert not out.exists()


def test_the_command_suggests_scoring_only_on_unseen_networks(escc):
    assert escc("generate", "--scenario", "static", "--episodes", 5, "--out", "set").code == 0
    command = ["train", "--steps", 64, "--envs", 2, "--validation-episodes", 2, "--scenario"]
    drawn, listed = (
        escc(*command, name, "--out", out).out.splitlines()[-1]
        for name, out in (("static", "general"), ("set", "other"))
    )
    assert drawn.endswith("--policies grc,tuned,./general --scenario static")
    assert listed.endswith("--scenario OTHER")
