"""Agents with levels of power and batteries."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import escc_agents
import escc_env
import escc_experiments
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, InputError, ShortlistEnv
from escc_solvers import VALIDATION_SEEDS
from helpers import ROOT, TRAINED, play

SMALL = {"initial_pairs": 3, "relays": 2, "channels": 2, "horizon_s": 3}
QUICK = {"steps": 64, "envs": 2, "validation_episodes": 2}


def levels_played(env, policy):
    levels = set()
    env.observer = lambda env: levels.update(env.allocation().level.tolist())
    play(env, policy)
    assert env.totals.invalid_actions == 0
    return levels


def test_an_agent_that_knows_no_levels_places_as_before_and_takes_the_usual_level():
    env, plain = (
        ESCCEnv(margins_db=(-2, -1, 3, 6), blocking_power_w=1e6, handover=False),
        ESCCEnv(handover=False),
    )
    with pytest.warns(UserWarning, match="levels of power.*It picks each level as grc does"):
        agent = escc_agents.load_agent(TRAINED, env)
    assert levels_played(env, agent) == {2}
    plain_j = play(plain, escc_agents.load_agent(TRAINED, plain))
    assert env.totals.energy_j == pytest.approx(plain_j * 10**0.3)


@pytest.mark.parametrize("network", ["shortlist", "stock"])
def test_a_perceptron_that_knows_no_levels_plays_and_warns(network, tmp_path):
    escc_agents.train(tmp_path, network=network, **QUICK, **SMALL)
    for kind in (ESCCEnv, ShortlistEnv)[: 1 + (network == "shortlist")]:
        env, plain = (
            kind(margins_db=(-3, 3, 6), relay_battery_j=1e9, blocking_power_w=1e6, **SMALL),
            kind(**SMALL),
        )
        with pytest.warns(UserWarning, match="It picks each level as grc does"):
            agent = escc_agents.load_agent(tmp_path, env)
        play(plain, escc_agents.load_agent(tmp_path, plain))
        assert levels_played(env, agent) == {1}
        assert env.totals.energy_j == pytest.approx(plain.totals.energy_j * 10**0.3)


def test_a_model_in_memory_that_knows_no_levels_plays_and_warns():
    model = PPO("MlpPolicy", gymnasium.make("ESCC-Shortlist-v0", scenario="fading"), seed=0)
    with pytest.warns(UserWarning, match="knows no levels of power"):
        result = escc_experiments.evaluate({"mine": model}, "outage", 2, progress=False, **SMALL)
    assert not result.failures


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "rollouts"}, {"network": "shortlist"}, {"network": "stock"}]
)
def test_training_learns_with_levels_and_batteries(options, tmp_path):
    scenario = escc_env.load_scenario("outage", relay_battery_j=1, **SMALL)
    curve = escc_agents.train(tmp_path, scenario, **QUICK, **options)
    assert all(
        task.levels and task.batteries for task in load_weights(tmp_path / "agent.npz").tasks
    )
    env = ESCCEnv(scenario)
    agent = escc_agents.load_agent(tmp_path, env)
    energies_j = [play(env, agent, seed) for seed in VALIDATION_SEEDS[:2]]
    assert np.mean(energies_j) == pytest.approx(curve[-1]["energy_j"]["scenario"])
    if not options:
        assert len(levels_played(env, agent)) > 1


def test_a_mixture_may_differ_in_batteries_and_size_but_not_in_levels(tmp_path):
    watts = escc_env.Scenario(**SMALL, power_levels_w=(0.1, 1, 5), blocking_power_w=100)
    other = escc_env.load_scenario("batteries", **SMALL | {"relays": 3}, margins_db=(0, 1, 2))
    escc_agents.train(tmp_path / "a", [watts, other], **QUICK)
    with pytest.raises(InputError, match="same number of levels"):
        escc_agents.train(tmp_path / "b", [watts, escc_env.Scenario(**SMALL)], **QUICK)


def test_stored_agents_keep_their_choices():
    """The files pin the meaning of the inputs for levels and batteries."""
    stored = ROOT / "tests" / "data" / "stored"
    paths = {kind: stored / f"agent-4-{kind}.npz" for kind in ("shortlist", "scoring")}
    fields = {"relay_battery_j": 1, "harvest_w": 0.1, "horizon_s": 5}
    result = escc_experiments.evaluate(paths, "outage", 3, progress=False, **fields)
    energies_j = np.array([result.energy_j(kind) for kind in paths])
    assert energies_j == pytest.approx(np.loadtxt(stored / "agent-4-energies.txt"))
