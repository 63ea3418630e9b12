"""Real Dask schedulers and workers, on loopback, in a folder without the user's code."""

import contextlib
import functools
import importlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.config
import psutil
import pytest

from escc_agents.weights import load_weights
from escc_env import InputError
from escc_experiments import evaluate, train_seeds
from escc_experiments.running.seeding import run_seeded
from escc_experiments.running.workers import Workers, installs
from helpers import ESCC, assert_same, wait_for

AGENTS = """
import os, random, signal, time
import numpy as np

def sampler(env):
    import torch
    print("chatter")
    def policy(observation, info):
        time.sleep(0)
        return (random.randrange(40) + np.random.randint(40) + int(torch.randint(40, ()))) % 40
    return policy

def killing(env, times, victim):
    def policy(*_):
        on_worker = os.getpid() != TESTS
        if on_worker and env.unwrapped.episode_seed == 2 and len(os.listdir(DEATHS)) < times:
            open(os.path.join(DEATHS, str(os.getpid())), "w").close()
            time.sleep(1)  # for the results that this worker holds to be fetched
            os.kill(victim, signal.SIGKILL)
            time.sleep(600)
        return 0
    return policy

kills_once = lambda env: killing(env, 1, os.getppid())  # the Dask worker
kills_always = lambda env: killing(env, 99, os.getpid())

def stalls(env):
    def policy(*_):
        while env.unwrapped.episode_seed == 2 and not os.listdir(DEATHS):
            open(os.path.join(DEATHS, "..", "stalled"), "w").close()
            time.sleep(0.1)
        return 0
    return policy
"""
SHAPES = """
import dataclasses, enum, functools
import escc_settings
import toolbox.sums

def plain(n=1):
    return toolbox.sums.double(n)

class Kind(enum.Enum):
    ONE = 1

@dataclasses.dataclass
class Instance:
    kind: Kind = Kind.ONE

    @functools.cached_property
    def value(self):
        return plain(self.kind.value)

    def __call__(self):
        return self.value

    def method(self):
        return self.value + 1

@toolbox.sums.plus_ten
def decorated():
    return plain()

@functools.cache
def cached(n=10):
    return n if n < 2 else cached(n - 1) + cached(n - 2)

def sets_a_neighbour():
    escc_settings.LEVEL = 8
    return escc_settings.level()
"""
SUMS = """
import functools
import escc_settings

def double(n):
    return 2 * n * escc_settings.FACTOR

def plus_ten(function):
    return functools.wraps(function)(lambda: function() + 10)
"""
SETTINGS = "import toolbox.sums\nFACTOR = LEVEL = 0\ndef level():\n    return LEVEL\n"
COMPARE = ["compare", "--episodes", "5", "--json", "--policies"]


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.count = folder, 0

    def start(self, arguments, ready, first_on_path=None):
        self.count += 1
        log = self.folder / f"{self.count}.log"
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        path = filter(None, [first_on_path, os.environ.get("PYTHONPATH")])
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", "address.json"],
            cwd=self.folder,
            stderr=self.enter_context(log.open("w")),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))},
            start_new_session=True,
        )
        self.callback(self.stop, process)
        wait_for(lambda: ready(log.read_text()))
        return process

    @staticmethod
    def stop(process):
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def scheduler(self, **options):
        file = self.folder / "address.json"
        process = self.start(
            ["scheduler", "--port", "0"],
            lambda _: file.exists() and file.read_text().endswith("}"),
            **options,
        )
        self.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, nanny="--no-nanny", threads=1, **options):
        arguments = ["worker", nanny, "--nthreads", str(threads)]
        return self.start(arguments, lambda log: "Registered to" in log, **options)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """The address of a cluster with one threaded worker, which is restarted when it dies."""
    with Cluster(tmp_path_factory.mktemp("shared")) as cluster:
        cluster.scheduler()
        cluster.worker("--nanny", threads=2)
        yield cluster.address


@pytest.fixture
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def escc(escc, tmp_path):
    (tmp_path / "deaths").mkdir()
    settings = f"DEATHS, TESTS = {str(tmp_path / 'deaths')!r}, {os.getpid()}"
    (tmp_path / "agents.py").write_text(settings + AGENTS)
    sys.path.insert(0, str(tmp_path))
    return escc


@pytest.fixture
def impatient():
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "500ms"}):
        yield


def energies(outcome):
    return {name: p["energy_j"] for name, p in json.loads(outcome.out)["policies"].items()}


def journalled(folder):
    journal = folder / "results" / "journal.jsonl"
    return journal.read_text().count("\n") if journal.exists() else 0


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_one_line(outcome, code, words):
    assert (outcome.code, outcome.err.count("\n")) == (code, 1), outcome.err
    assert words in outcome.err


def test_a_cluster_gives_the_energies_of_a_serial_run(escc, shared):
    importlib.import_module("torch")  # or the episode that first imports it is played again
    command = [*COMPARE, "agents:sampler,random,online,general,optimal"]
    remote = escc(*command, "--scheduler", shared)
    # The policy prints, and its first two episodes are also played here.
    assert (remote.code, remote.err) == (0, "chatter\n" * 2)
    assert energies(remote) == energies(escc(*command))


def test_a_users_function_and_folder_of_episodes_travel_to_a_cluster(escc, shared):
    Path("towns.py").write_text(
        "import escc_env\ndef town(rng): return escc_env.generate('static', rng, relays=2)\n"
    )
    assert escc("generate", "--scenario", "towns:town", "--episodes", 3, "--out", "set").code == 0
    command = ["compare", "--json", "--episodes", 3, "--policies", "grc,optimal", "--scenario"]
    serial = energies(escc(*command, "towns:town"))
    for scenario in ("towns:town", "set"):
        assert energies(escc(*command, scenario, "--scheduler", shared)) == serial


def test_runs_in_threads_here_and_on_a_threaded_worker_do_not_disturb_each_other(escc, shared):
    def run(**how):
        return evaluate(["agents:sampler"], episodes=12, **how).energy_j("agents:sampler").tolist()

    expected = run()
    with ThreadPoolExecutor(3) as threads:
        runs = [threads.submit(run, scheduler=where) for where in (shared, None, shared)]
    assert [each.result() for each in runs] == [expected] * 3


def test_dasks_own_draws_stay_out_of_a_tasks_stream_and_the_callers(shared):
    def draw():
        time.sleep(0.1)  # while Dask sends heartbeats, and samples the list of the task before
        return [random.random()] * 100

    state = random.getstate()
    tasks = [functools.partial(run_seeded, n, draw) for n in range(12)]
    results = Workers(scheduler=shared).run(tasks)
    assert dict(results) == {n: [random.Random(n).random()] * 100 for n in range(12)}
    assert random.getstate() == state


@pytest.mark.slow
def test_seeds_trained_at_once_on_a_threaded_worker_equal_local_ones(shared, tmp_path):
    options = {"steps": 512, "envs": 16, "validation_episodes": 4}
    with ThreadPoolExecutor(2) as threads:
        runs = [
            threads.submit(train_seeds, tmp_path / "far", [seed], scheduler=shared, **options)
            for seed in (1, 2)
        ]
    for run, near in zip(runs, train_seeds(tmp_path / "near", [1, 2], **options)):
        (far,) = run.result()
        assert_same(*(load_weights(folder / "agent.npz").arrays for folder in (far, near)))
        assert (far / "curve.png").exists()


def test_the_users_modules_travel_behind_every_kind_of_callable(escc, shared, tmp_path):
    files = {"here/escc_shapes.py": SHAPES, "there/escc_settings.py": SETTINGS}
    for name, text in (files | {"there/toolbox/sums.py": SUMS}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    sys.path[:0] = [str(tmp_path / "here"), str(tmp_path / "there")]
    shapes = importlib.import_module("escc_shapes")
    shapes.escc_settings.FACTOR = 3
    expected = [
        (shapes.plain, 6),
        (functools.partial(shapes.plain, 2), 12),
        (shapes.Instance(), 6),
        (shapes.Instance().method, 7),
        (shapes.decorated, 16),
        (shapes.cached, 55),
        (shapes.sets_a_neighbour, 8),
        (functools.partial(lambda kind: kind()(), shapes.Instance), 6),
        (functools.partial(len, bytes(12_000_000)), 12_000_000),
    ]
    tasks, values = zip(*expected)
    try:
        assert dict(Workers(scheduler=shared).run(tasks)) == dict(enumerate(values))
    finally:
        del sys.modules["toolbox"]


def test_work_that_cannot_be_sent_or_loaded_is_refused(shared):
    class Unloadable:
        def __reduce__(self):
            return importlib.import_module, ("a_library_that_the_worker_lacks",)

    for held, message in [(threading.Lock(), "cannot be sent"), (Unloadable(), "worker_lacks")]:
        with pytest.raises(InputError, match=message):
            list(Workers(scheduler=shared).run([functools.partial(id, held)]))


def test_a_tasks_own_error_is_not_taken_for_a_lost_scheduler(shared):
    with pytest.raises(FileNotFoundError):
        list(Workers(scheduler=shared).run([functools.partial(os.stat, "no such file")]))


def test_a_malformed_address_gets_one_line_up_to_the_exit(tmp_path):
    command = [*ESCC, *COMPARE, "grc", "--scheduler", "foo://127.0.0.1:1"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1), run.stderr
    assert "cannot reach" in run.stderr


def test_a_worker_with_other_libraries_is_refused(escc, shared, monkeypatch):
    monkeypatch.setitem(installs.LOADED, "numpy", "1.0")
    for where in (["--scheduler", shared], ["--jobs", 2]):
        assert_one_line(escc(*COMPARE, "grc", *where), 2, "(here 1.0)")


@pytest.mark.slow
def test_a_killed_worker_loses_no_episode(escc, shared, tmp_path):
    command = [*COMPARE, "agents:kills_once,grc"]
    outcome = escc(*command, "--out", "results", "--scheduler", shared)
    assert (outcome.code, len(os.listdir("deaths")), journalled(tmp_path)) == (0, 1, 10)
    assert energies(outcome) == energies(escc(*command))
    wait_for(lambda: has_ended(int(os.listdir("deaths")[0])))


@pytest.mark.slow
def test_an_episode_that_always_crashes_fails_alone_and_costs_two_processes(escc, shared):
    outcome = escc(*COMPARE, "agents:kills_always,grc", "--scheduler", shared)
    failures = json.loads(outcome.out)["failures"]
    assert [(f["policy"], f["seed"]) for f in failures] == [("agents:kills_always", 2)]
    assert (outcome.code, len(os.listdir("deaths"))) == (1, 2)


@pytest.mark.slow
def test_a_cluster_without_workers_is_reported_and_finished_work_is_kept(
    escc, cluster, impatient, tmp_path
):
    cluster.scheduler()
    command = [*COMPARE, "grc,agents:kills_once", "--out", "results"]
    assert_one_line(escc(*command, "--scheduler", cluster.address), 2, "has no workers")
    cluster.worker()
    assert_one_line(escc(*command, "--scheduler", cluster.address), 1, "has no workers")
    assert 5 <= journalled(tmp_path) < 10
    assert (escc(*command, "--resume").code, journalled(tmp_path)) == (0, 10)


@pytest.mark.slow
def test_a_lost_scheduler_is_reported_and_finished_work_is_kept(escc, cluster, tmp_path):
    scheduler = cluster.scheduler()
    cluster.worker()
    command = [*ESCC, *COMPARE, "agents:stalls", "--out", "results", "--scheduler", cluster.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: journalled(tmp_path) == 2 and os.path.exists("stalled"))
            cluster.stop(scheduler)
            error = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    said = [line for line in error.splitlines() if not line.startswith("Still working")]
    assert said == [f"error: scheduler: lost the connection to {cluster.address!r}"]
    assert (process.returncode, journalled(tmp_path)) == (1, 2)


@pytest.fixture
def without_escc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("without")
    (folder / "escc_experiments.py").write_text("raise ModuleNotFoundError('no escc')")
    return folder


def test_the_scheduler_needs_none_of_our_packages(escc, cluster, without_escc):
    cluster.scheduler(first_on_path=without_escc)
    cluster.worker()
    outcome = escc(*COMPARE, "grc", "--scheduler", cluster.address)
    assert energies(outcome) == energies(escc(*COMPARE, "grc"))


@pytest.mark.slow
def test_a_worker_must_run_the_same_code_and_weights(escc, cluster, without_escc, tmp_path_factory):
    def compare():
        return escc(*COMPARE, "grc", "--scheduler", cluster.address)

    copy = tmp_path_factory.mktemp("copy")
    shutil.copytree(Path(sys.modules["escc_agents"].__file__).parent, copy / "escc_agents")
    cluster.scheduler()
    worker = cluster.worker(first_on_path=copy)
    assert compare().code == 0
    file = copy / "escc_agents" / "general.npz"
    file.write_bytes(file.read_bytes()[::-1])
    for path, words in [(copy, "has other escc-env code"), (without_escc, "cannot read our")]:
        cluster.stop(worker)
        worker = cluster.worker(first_on_path=path)
        outcome = compare()
        assert_one_line(outcome, 2, words)
