"""The examples for teams. `make test-ecosystem` installs their libraries and runs this."""

import functools
import runpy
import sys
from pathlib import Path

import pytest
import torch
from torchrl.envs import PettingZooWrapper, check_env_specs

import escc_env
from escc_experiments import batched, evaluate
from escc_solvers import VALIDATION_SEEDS, team_policy

EXAMPLES = Path(__file__).parents[2] / "examples"


def load(learner):
    return runpy.run_path(str(EXAMPLES / f"team_{learner}.py"))


@pytest.mark.parametrize(("learner", "steps"), [("ppo", 80_000), ("torchrl", 20_000)])
def test_brief_training_beats_the_herd(learner, steps):
    mine = batched(functools.partial(team_policy, load(learner)["train"](0, steps)))
    result = evaluate(
        {"mine": mine, "herd": "grc(together=true)"}, "team", 100, VALIDATION_SEEDS[0]
    )
    assert result.excess("mine", "herd").high < 0


@pytest.mark.parametrize("learner", ["ppo", "torchrl"])
def test_the_script_prints_a_table_of_the_test_episodes(learner, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "1", "1"])
    runpy.run_path(str(EXAMPLES / f"team_{learner}.py"), run_name="__main__")
    assert "seeds 0 to 499" in capsys.readouterr().out


def test_our_ppo_gives_a_choice_the_rewards_until_the_agents_next():
    example = load("ppo")
    gamma, lam = example["GAMMA"], example["LAMBDA"]
    rewards, values = torch.tensor([1.0, 2, 4, 8]), torch.tensor([3.0, 50, 5, 100, 7])
    ended, chooses = torch.tensor([0, 0, 1, 0]) > 0, torch.tensor([1, 0, 1, 1]) > 0
    found = example["advantages_of"](rewards, values, ended, chooses)[chooses]
    expected = [1 + 2 + gamma * (5 + lam * (4 - 5)) - 3, 4 - 5, 8 + gamma * 7 - 100]
    assert found.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("actions", ["shortlist", "full"])
def test_torchrl_plays_a_whole_episode_with_its_own_rewards(actions):
    team = escc_env.parallel_env("harsh", horizon_s=3, actions=actions, reward="own")
    env = PettingZooWrapper(team, seed=0, return_state=True)
    check_env_specs(env)
    rollout = env.rollout(1000)
    assert rollout["next", "done"][-1].all()
    assert -rollout["next", "pair", "reward"].sum() == pytest.approx(team.team.totals.energy_j)
    assert team.team.totals.invalid_actions == 0
