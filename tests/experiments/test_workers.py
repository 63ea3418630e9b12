import csv
import json
import os
import signal
import subprocess

import psutil
import pytest

from helpers import ESCC, wait_for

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


def energies(outcome):
    return {
        name: policy["energy_j"] for name, policy in json.loads(outcome.out)["policies"].items()
    }


def test_serial_runs_and_processes_give_identical_energies(escc):
    command = [*COMPARE, "random,online,general(trust=1),optimal,agents:noisy"]
    serial, local = escc(*command), escc(*command, "--jobs", 2)
    assert (serial.code, local.code) == (0, 0)
    assert energies(serial) == energies(local)


@pytest.mark.slow
def test_a_killed_worker_loses_no_episode(escc, tmp_path):
    outcome = escc(*COMPARE, "agents:kills_once,grc", "--out", "results", "--jobs", 2)
    assert outcome.code == 0
    assert (tmp_path / "killed").exists()
    assert energies(outcome) == energies(escc(*COMPARE, "agents:kills_once,grc"))
    assert len((tmp_path / "results" / "journal.jsonl").read_text().splitlines()) == 10


@pytest.mark.slow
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
    # On Windows, a process is never told that it has another parent.
    (tmp_path / "sitecustomize.py").write_text("import os\nos.getppid = lambda n=os.getppid(): n")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    variables = os.environ | {"PYTHONPATH": path}
    with subprocess.Popen([*ESCC, *command, "--jobs", str(jobs)], env=variables) as process:
        try:
            wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 3)
            children = psutil.Process(process.pid).children()
        finally:
            os.kill(process.pid, sign)
    kept = journal.read_text()
    assert kept.count("\n") < 24
    assert process.returncode == (130 if sign == signal.SIGINT else -sign)
    alive = psutil.wait_procs(children, timeout=3)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    resumed = escc(*command, "--resume")
    assert journal.read_text().startswith(kept)
    assert journal.read_text().count("\n") == 24
    rows = csv.DictReader((tmp_path / "results" / "episodes.csv").read_text().splitlines())
    assert [int(row["seed"]) for row in rows] == list(range(24))
    assert energies(resumed) == energies(escc(*command[:-2]))
