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

from escc_experiments import evaluate
from escc_experiments.running.seeding import seeded_globals
from escc_experiments.running.workers import Workers

SEEDS = [0, 7, 2**32 - 1, 2**32, 2**32 + 7, 2**63, 2**64 - 1]


def draws():
    return random.random(), np.random.standard_normal(), torch.rand(2).tolist()


def seed_by_hand(seed):
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_and_numpy_draw_as_their_own_generators_do(seed):
    with seeded_globals(seed):
        python, numpy, _ = draws()
    assert python == random.Random(seed).random()
    assert numpy == np.random.RandomState([seed >> 32, seed & 0xFFFFFFFF]).standard_normal()


def test_torch_repeats_and_tells_apart_seeds_that_differ_only_in_high_bits():
    def drawn(seed):
        with seeded_globals(seed):
            return tuple(draws()[2])

    assert list(map(drawn, SEEDS)) == list(map(drawn, SEEDS))
    assert len(set(map(drawn, SEEDS))) == len(SEEDS)
    assert list(drawn(7)) == torch.rand(2, generator=torch.Generator().manual_seed(7)).tolist()


def test_the_callers_streams_carry_on_after_a_block_that_fails():
    def failing():
        with seeded_globals(1):
            raise KeyError(draws())

    seed_by_hand(3)
    expected = [draws(), draws()]
    seed_by_hand(3)
    first = draws()
    with pytest.raises(KeyError):
        failing()
    assert [first, draws()] == expected


def test_an_inner_block_leaves_the_outer_streams_alone():
    with seeded_globals(1):
        expected = [draws(), draws()]
    with seeded_globals(1):
        first = draws()
        with seeded_globals(2):
            assert draws() != first
        assert [first, draws()] == expected


FIRST_IMPORT = """
import importlib.util, sys
from escc_experiments.running.seeding import seeded_globals

finders = list(sys.meta_path)
with seeded_globals(1):
    assert importlib.util.find_spec("torch").origin
assert "torch" not in sys.modules
with seeded_globals(2):
    with seeded_globals(3):
        import torch
        inner = torch.rand(2)
    outer = torch.rand(2)
for seed, drawn in ((2, outer), (3, inner)):
    assert drawn.equal(torch.rand(2, generator=torch.Generator().manual_seed(seed)))
assert torch.initial_seed() not in (1, 2, 3)
assert [f for f in sys.meta_path if f in finders or "escc" in type(f).__module__] == finders
assert torch.__loader__ is torch.__spec__.loader
assert "escc" not in type(torch.__loader__).__module__
print("done")
"""


def test_torch_is_never_imported_for_the_user_but_is_seeded_when_they_import_it():
    run = subprocess.run([sys.executable, "-c", FIRST_IMPORT], capture_output=True, text=True)
    assert run.stdout == "done\n", run.stderr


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
        with seeded_globals(1):
            entered.set()
            finished.wait()

    def seed():
        with seeded_globals(2):
            assert random.random() == random.Random(2).random()

    holder = threading.Thread(target=hold)
    child = multiprocessing.get_context("fork").Process(target=seed, daemon=True)
    holder.start()
    entered.wait()
    child.start()
    finished.set()
    holder.join()
    child.join(60)
    assert child.exitcode == 0
