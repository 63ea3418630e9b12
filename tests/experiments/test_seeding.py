import json
import multiprocessing
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from escc_agents import train
from escc_experiments import evaluate
from escc_experiments.running.seeding import run_seeded
from escc_experiments.running.workers import Workers
from helpers import ESCC

SEEDS = [0, 7, 2**32 - 1, 2**32, 2**32 + 7, 2**63, 2**64 - 1]


def draws():
    return random.random(), np.random.standard_normal(), torch.rand(2).tolist()


def seed_by_hand(seed):
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_and_numpy_draw_as_their_own_generators_do(seed):
    python, numpy, _ = run_seeded(seed, draws)
    assert python == random.Random(seed).random()
    assert numpy == np.random.RandomState([seed >> 32, seed & 0xFFFFFFFF]).standard_normal()


def test_torch_repeats_and_tells_apart_seeds_that_differ_only_in_high_bits():
    def drawn(seed):
        return tuple(run_seeded(seed, draws)[2])

    assert list(map(drawn, SEEDS)) == list(map(drawn, SEEDS))
    assert len(set(map(drawn, SEEDS))) == len(SEEDS)
    assert list(drawn(7)) == torch.rand(2, generator=torch.Generator().manual_seed(7)).tolist()


def test_the_callers_streams_carry_on_after_a_block_that_fails():
    def failing():
        raise KeyError(draws())

    seed_by_hand(3)
    expected = [draws(), draws()]
    seed_by_hand(3)
    first = draws()
    with pytest.raises(KeyError):
        run_seeded(1, failing)
    assert [first, draws()] == expected


def test_an_inner_block_leaves_the_outer_streams_alone():
    expected = run_seeded(1, lambda: [draws(), draws()])
    first, inner, second = run_seeded(1, lambda: [draws(), run_seeded(2, draws), draws()])
    assert [first, second] == expected
    assert inner == run_seeded(2, draws)


def test_training_leaves_the_callers_streams_alone(tmp_path):
    seed_by_hand(3)
    expected = draws()
    seed_by_hand(3)
    train(tmp_path, steps=64, envs=2, validation_episodes=1)
    assert draws() == expected


FIRST_IMPORT = """
import sys
from escc_experiments.running.seeding import run_seeded

def inner():
    import torch
    if torch.initial_seed() != 3:
        raise ValueError("an unseeded draw can make a policy fail")
    return torch.rand(2)

def outer():
    return run_seeded(3, inner), sys.modules["torch"].rand(2)

calls = []
run_seeded(1, lambda: calls.append(1))
assert calls == [1] and "torch" not in sys.modules
drawn = run_seeded(2, outer)
import torch
for seed, values in zip((3, 2), drawn):
    assert values.equal(torch.rand(2, generator=torch.Generator().manual_seed(seed)))
assert torch.initial_seed() not in (1, 2, 3)
print("done")
"""


def test_torch_is_never_imported_for_the_user_but_is_seeded_when_they_import_it():
    run = subprocess.run([sys.executable, "-c", FIRST_IMPORT], capture_output=True, text=True)
    assert run.stdout == "done\n", run.stderr


LATE = """
def late(env):
    def policy(observation, info):
        if info["time_s"] < 2:
            return 0
        import torch
        return int(torch.randint(40, ()))
    return policy
"""


@pytest.mark.slow
def test_a_policy_that_imports_torch_in_mid_episode_scores_and_is_drawn_alike(escc, tmp_path):
    def fresh(*arguments):
        return subprocess.run([*ESCC, *arguments], capture_output=True, check=True).stdout

    (tmp_path / "agents.py").write_text(LATE)
    compare = ["compare", "--episodes", "2", "--json", "--policies", "agents:late"]
    runs = escc(*compare).json, json.loads(fresh(*compare))
    here, there = (run["policies"]["agents:late"]["energy_j"] for run in runs)
    assert here == there
    render = ["render", "--policy", "agents:late", "--pictures", "2", "--out"]
    assert escc(*render, "here.gif").code == 0
    fresh(*render, "there.gif")
    assert (tmp_path / "here.gif").read_bytes() == (tmp_path / "there.gif").read_bytes()


def sampler(env):
    import torch

    def policy(observation, info):
        time.sleep(0)  # lets another thread in
        legal = np.flatnonzero(info["action_mask"])
        drawn = random.randrange(99) + np.random.randint(99) + int(torch.randint(99, ()))
        return legal[drawn % len(legal)]

    return policy


def energies(**how):
    return evaluate({"p": sampler}, episodes=4, **how).energy_j("p").tolist()


def test_a_sampling_policy_scores_alike_alone_in_two_threads_and_in_processes():
    expected = energies()
    with ThreadPoolExecutor(2) as threads:
        runs = [threads.submit(energies) for _ in range(2)]
    assert [run.result() for run in runs] == [expected, expected]
    assert energies(jobs=2) == expected


def test_tasks_that_seed_for_themselves_take_turns():
    def task():
        seed_by_hand(5)
        return [(time.sleep(0.001), draws()) for _ in range(20)]

    with ThreadPoolExecutor(2) as threads:
        runs = [threads.submit(list, Workers().run([task])) for _ in range(2)]
    assert [run.result() for run in runs] == [[(0, task())]] * 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_another_threads_block_can_seed():
    entered, finished = threading.Event(), threading.Event()

    def hold():
        run_seeded(1, lambda: (entered.set(), finished.wait()))

    def seed():
        assert run_seeded(2, random.random) == random.Random(2).random()

    holder = threading.Thread(target=hold)
    child = multiprocessing.get_context("fork").Process(target=seed, daemon=True)
    holder.start()
    entered.wait()
    child.start()
    finished.set()
    holder.join()
    child.join(60)
    assert child.exitcode == 0
