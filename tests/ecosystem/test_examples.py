"""The examples for other libraries. `make test-ecosystem` installs those and runs this."""

import re
import runpy
import sys
from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest
import torch
from torchrl.envs import GymEnv, GymWrapper, check_env_specs

from escc_env import ESCCEnv, ESCCVectorEnv
from escc_experiments import batched, evaluate
from escc_solvers import TRAINING_SEEDS, VALIDATION_SEEDS, shortlist_policy

EXAMPLES = Path(__file__).parents[2] / "examples"
SHORTLIST = "ESCC-Shortlist-v0"
FIRST = TRAINING_SEEDS[0]
each_learner = pytest.mark.parametrize("learner", ["sb3", "ppo", "tianshou", "torchrl"])


def load(learner):
    return runpy.run_path(str(EXAMPLES / f"shortlist_{learner}.py"))


def run_script(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def energy_in(table, policy):
    return float(re.search(rf"^{policy} +([\d.]+) \[", str(table), re.MULTILINE)[1])


def replay(name, seed, actions):
    """The observations, rewards and endings of a plain environment that resets after each end."""
    env = gymnasium.make(name)
    env.reset(seed=seed)  # TorchRL's set_seed resets, and its rollout resets again
    observation, steps = env.reset()[0], []
    for action in actions:
        following, reward, ended, _, _ = env.step(int(action))
        steps.append((observation, reward, ended))
        observation = env.reset()[0] if ended else following
    return tuple(zip(*steps))


@pytest.fixture
def seeds_given(monkeypatch):
    """Every seed that any environment is reset with."""
    seeds = []

    def watch(kind):
        original = kind.reset

        def reset(env, *, seed=None, options=None):
            if isinstance(seed, int):
                seeds.extend(range(seed, seed + getattr(env, "num_envs", 1)))
            elif seed is not None:
                seeds.extend(int(one) for one in seed if one is not None)
            return original(env, seed=seed, options=options)

        monkeypatch.setattr(kind, "reset", reset)

    watch(ESCCEnv)
    watch(ESCCVectorEnv)
    return seeds


@each_learner
def test_brief_training_beats_grc(learner):
    choose = load(learner)["train"](0, 80_000)
    mine = batched(lambda envs: shortlist_policy(choose, envs))
    table = evaluate({"mine": mine, "grc": "grc"}, "paper", 500, VALIDATION_SEEDS[0])
    assert energy_in(table, "mine") < 0.98 * energy_in(table, "grc")


@each_learner
def test_runs_start_from_separate_training_seeds(learner, seeds_given):
    example = load(learner)
    for seed in range(3):
        example["train"](seed, 1)
    assert len(seeds_given) == len(set(seeds_given)) == 3 * example["ENVS"]
    assert all(seed in TRAINING_SEEDS for seed in seeds_given)


@each_learner
def test_a_seed_repeats_its_greedy_policy(learner):
    train = load(learner)["train"]
    rows, _ = gymnasium.make_vec(SHORTLIST, 500).reset(seed=VALIDATION_SEEDS[0])
    first, again = (train(1, 20_000)(rows) for _ in range(2))
    assert (first.shape, first.dtype.kind) == ((500,), "i")
    assert first.tolist() == again.tolist()
    assert len(set(first)) > 1


@each_learner
def test_the_script_prints_a_table_of_the_test_episodes(learner, monkeypatch, capsys):
    run_script(f"shortlist_{learner}.py", monkeypatch, 1, 1)
    table = capsys.readouterr().out
    assert "seeds 0 to 1999" in table
    assert energy_in(table, "tuned") < energy_in(table, "grc")
    assert energy_in(table, learner) > 0


def test_our_ppo_credits_nothing_across_the_end_of_an_episode():
    example = load("ppo")
    rewards, values = torch.tensor([1.0, 2.0, 4.0]), torch.tensor([3.0, 5.0, 100.0, 7.0])
    advantages = example["advantages_of"](rewards, values, torch.tensor([False, True, False]))
    errors = [1 + 5 - 3, 2 - 5, 4 + 7 - 100]
    assert advantages.tolist() == pytest.approx(
        [errors[0] + example["LAMBDA"] * errors[1], *errors[1:]]
    )


@pytest.mark.parametrize("prefix", ["", "escc_env:"])
@pytest.mark.parametrize("name", [SHORTLIST, "ESCC-v0"])
def test_torchrl_makes_an_environment_by_name_and_plays_it_rightly(prefix, name):
    env = GymEnv(prefix + name, categorical_action_encoding=True)
    check_env_specs(env)
    check_env_specs(GymEnv(prefix + name))
    env.set_seed(FIRST)
    rollout = env.rollout(1000)
    _, rewards, ended = replay(name, FIRST, rollout["action"])
    assert ended[-1]
    assert rollout["next", "reward"].flatten().tolist() == pytest.approx(rewards, rel=1e-6)


def test_torchrl_resets_a_native_batch_as_plain_environments_reset():
    batch = gymnasium.make_vec(SHORTLIST, 3, autoreset_mode="Disabled")
    env = GymWrapper(batch, categorical_action_encoding=True)
    env.set_seed(FIRST)
    for seed, row in enumerate(env.rollout(100, break_when_any_done=False).unbind(0), FIRST):
        observations, rewards, ended = replay(SHORTLIST, seed, row["action"])
        assert sum(ended) > 1
        assert tuple(row["next", "terminated"].flatten().tolist()) == ended
        np.testing.assert_array_equal(row["observation"], observations)
        assert row["next", "reward"].flatten().tolist() == pytest.approx(rewards, rel=1e-6)


@pytest.mark.filterwarnings("ignore:`(author|author_email|code_permalink)` is set to None")
def test_the_minari_dataset_replays_in_its_recovered_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))  # so that it is put back afterwards
    run_script("record_minari.py", monkeypatch, tmp_path, 10)
    dataset = minari.load_dataset("escc/tuned-v0", download=False)
    env, energies_j = dataset.recover_environment(), []
    for seed, episode in zip(TRAINING_SEEDS[:10], dataset, strict=True):
        observations, rewards = [env.reset(seed=seed)[0]], []
        for action in episode.actions:
            observation, reward, terminated, _, _ = env.step(action)
            observations.append(observation)
            rewards.append(reward)
        assert terminated
        assert episode.rewards.tolist() == rewards
        for key in env.observation_space:
            np.testing.assert_array_equal(episode.observations[key], [o[key] for o in observations])
        energies_j.append(-sum(rewards))
    tuned = energy_in(evaluate(["tuned"], "paper", 10, FIRST), "tuned")
    assert np.mean(energies_j) == pytest.approx(tuned, rel=1e-3)
