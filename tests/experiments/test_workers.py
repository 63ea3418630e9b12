import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from escc_agents.weights import load_weights
from helpers import ESCC, assert_same, wait_for

USERS_MODULE = """
import os, signal, time
import numpy as np
from neighbour import SHIFT

def noisy(env):
    print("chatter")
    return lambda observation, info: (np.random.randint(5) + env.action_space.sample() + SHIFT) % 40

def slow(env):
    time.sleep(0.1)
    return lambda *_: 0

def killing(once):
    def policy(env, *_):
        if env.unwrapped.episode_seed == 2 and not (once and os.path.exists(MARK)):
            open(MARK, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return 0
    return lambda env: lambda *_: policy(env)

kills_once, kills_always = killing(True), killing(False)
"""
COMPARE = ["compare", "--episodes", "5", "--json", "--policies"]


@pytest.fixture
def escc(escc, tmp_path):
    (tmp_path / "agents.py").write_text(f"MARK = {str(tmp_path / 'killed')!r}\n{USERS_MODULE}")
    (tmp_path / "neighbour.py").write_text("SHIFT = 1\n")
    return escc


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, all on loopback, in a folder without the user's code."""
    folder = tmp_path_factory.mktemp("cluster")
    dask, address_file = str(Path(sys.executable).with_name("dask")), folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(address_file)]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    logs = [folder / f"{n}.log" for n in range(3)]
    with contextlib.ExitStack() as stack:
        for command, log in zip(commands, logs):
            output = stack.enter_context(log.open("w"))
            process = stack.enter_context(
                subprocess.Popen([dask, *command, *local], cwd=folder, stderr=output)
            )
            stack.callback(process.kill)
            wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        wait_for(lambda: all("Registered to" in log.read_text() for log in logs[1:]))
        yield json.loads(address_file.read_text())["address"]


def energies(outcome):
    return {
        name: policy["energy_j"] for name, policy in json.loads(outcome.out)["policies"].items()
    }


def test_serial_processes_and_a_cluster_give_identical_energies(escc, cluster):
    command = [*COMPARE, "random,online,pretrained,optimal,agents:noisy"]
    serial, local, remote = (
        escc(*command, *how) for how in ([], ["--jobs", 2], ["--scheduler", cluster])
    )
    assert (serial.code, local.code, remote.code) == (0, 0, 0)
    assert energies(serial) == energies(local) == energies(remote)


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_killed_worker_loses_no_episode(where, escc, request, tmp_path):
    how = (
        ["--jobs", 2]
        if where == "processes"
        else ["--scheduler", request.getfixturevalue("cluster")]
    )
    outcome = escc(*COMPARE, "agents:kills_once,grc", "--out", "results", *how)
    assert outcome.code == 0
    assert (tmp_path / "killed").exists()
    assert energies(outcome) == energies(escc(*COMPARE, "agents:kills_once,grc"))
    assert len((tmp_path / "results" / "journal.jsonl").read_text().splitlines()) == 10


def test_an_episode_that_always_kills_its_worker_is_reported(escc):
    outcome = escc(*COMPARE, "agents:kills_always", "--jobs", 2)
    assert outcome.code == 1
    assert "failed on seed 2: its worker process died twice" in outcome.err
    assert [energy is None for energy in energies(outcome)["agents:kills_always"]] == [
        0,
        0,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("jobs", "sign"), [(1, signal.SIGKILL), (2, signal.SIGKILL), (2, signal.SIGINT)]
)
def test_a_killed_command_carries_on_when_run_again(jobs, sign, escc, tmp_path):
    command = [
        "compare",
        "--episodes",
        "24",
        "--json",
        "--policies",
        "agents:slow",
        "--out",
        "results",
    ]
    journal = tmp_path / "results" / "journal.jsonl"
    with subprocess.Popen([*ESCC, *command, "--jobs", str(jobs)]) as process:
        try:
            wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 2)
            children = psutil.Process(process.pid).children()
        finally:
            os.kill(process.pid, sign)
    kept = journal.read_text()
    assert kept.count("\n") < 24
    assert process.returncode == (130 if sign == signal.SIGINT else -sign)
    alive = psutil.wait_procs(children, timeout=3)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    resumed = escc(*command)
    assert journal.read_text().startswith(kept)
    assert journal.read_text().count("\n") == 24
    rows = csv.DictReader((tmp_path / "results" / "episodes.csv").read_text().splitlines())
    assert [int(row["seed"]) for row in rows] == list(range(24))
    assert energies(resumed) == energies(escc(*command[:-2]))


def test_training_seeds_on_a_cluster_equal_local_ones(escc, cluster, tmp_path):
    options = ["--steps", 512, "--envs", 16, "--validation-episodes", 4]
    assert (
        escc("train", "--seeds", "1,2", "--out", "far", "--scheduler", cluster, *options).code == 0
    )
    assert escc("train", "--seed", 2, "--out", "near", *options).code == 0
    far, near = (
        load_weights(tmp_path / run / "agent.npz").arrays for run in ("far/seed-2", "near")
    )
    assert_same(far, near)
    assert (tmp_path / "far" / "seed-1" / "curve.png").exists()
