"""An option of a command takes effect, or a warning names it."""

from pathlib import Path

import pytest

import escc_agents
import escc_solvers
from escc_env import ESCCEnv, generate, save_network
from escc_experiments.reports import pictures

SMALL = {"initial_pairs": 3, "relays": 2, "channels": 2}


@pytest.fixture
def scenes(escc, monkeypatch):
    """What would be drawn. Nothing is, and nothing is trained."""
    drawn = []

    def train(out, *_, **__):
        out.mkdir(parents=True, exist_ok=True)
        (out / "settings.json").write_text('{"validation_networks": {}}')
        return [{"steps": steps, "energy_j": {}} for steps in (0, 500, 1000)]

    save_network(generate("static", 0, **SMALL), "a.json")
    save_network(generate("paper", 0, **SMALL), "timed.json")
    monkeypatch.setattr(pictures, "draw_scene", drawn.append)
    monkeypatch.setattr(pictures, "save_figure", lambda *_: None)
    monkeypatch.setattr(pictures, "save_episode", lambda *_: None)
    monkeypatch.setitem(vars(escc_agents), "train", train)
    return drawn


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("render a.json", "--scenario paper"),
        ("render a.json", "--seed 3"),
        ("render a.json", "--pictures 41"),
        ("render a.json", "--allow-pickle"),
        ("render a.json --set objective=radiated", "--set time_sharing=paper"),
        ("render a.json --policy grc --at 0.5 --seed 3", "--solver direct"),
        ("render --out a.gif --pictures 3", "--frames 4"),
        ("render --out a.gif", "--time-limit 4"),
        ("render --out a.gif", "--at 4"),
        ("solve a.json --solver grc", "--gap 0.1"),
        ("solve a.json", "--accelerate"),
        ("solve a.json --export a.lp --frames 2", "--segments 4"),
        ("solve a.json --export a.lp --frames 2 --solver milp", "--time-limit 4"),
        ("solve a.json --export a.lp --frames 2", "--solver bnb"),
        ("solve a.json --export a.lp --frames 2", "--warm-start none.json"),
        ("generate --scenario a.json", "--seed 2"),
        ("generate --seed 2", "--set observation=flat"),
        ("generate --scenario a.json --out b", "--episodes 2"),
        ("train", "--jobs 2"),
        ("train", "--steps 400"),
        ("train --algorithm rollouts", "--no-shaping"),
        ("train --scenario a.json", "--validation-episodes 9"),
        ("train --network shortlist", "--set invalid_action=raise"),
    ],
)
def test_an_option_that_a_mode_ignores_is_named(command, option, escc, scenes):
    plain = escc(*command.split())
    assert (plain.code, "warning" in plain.err) == (0, False)
    Path("b").unlink(missing_ok=True)
    code, _, err = escc(*command.split(), *option.split())
    assert (code, err.count("warning")) == (0, 1)
    assert f"warning: {option.split()[0].replace('no-', '')}" in err


@pytest.mark.parametrize("name", ["direct", "grc"])
def test_a_still_picture_shows_what_the_policy_has_done(name, escc, scenes):
    assert escc("render", "--policy", name, "--seed", 2, "--at", 5).code == 0
    env, seen = ESCCEnv(), []
    env.observer = lambda env: seen.append((env.time_s, env.allocation().to_rows()))
    policy, step = escc_solvers.make_policy(name, env), env.reset(seed=2)
    while env.time_s <= 5:
        step = env.step(policy(step[0]))
    assert scenes[0].allocation.to_rows() == [rows for time_s, rows in seen if time_s <= 5][-1]
    assert "--at: must be a number from 0 to 20" in escc("render", "--policy", name, "--at", 21).err
