"""The first use of a kernel compiles it, and says so. These kernels are small."""

import importlib
import multiprocessing
import signal
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from numba.core.event import Listener, install_listener

from escc_env.compiling import cache as cache_folders
from escc_env.compiling import machine_code
from escc_env.compiling.clock import compile_clock
from escc_env.support import waits
from helpers import wait_for

SOURCE = """
from escc_env.compiling.decorators import helper, kernel

@helper
def add(values, amount):
    values[0] += amount

@kernel
def count(values, times):
    for _ in range(times):
        add(values, 1.0)

@kernel
def other():
    return 1
"""
SIGNATURE = (numba.float64[::1], numba.int64)


@pytest.fixture
def new(tmp_path, monkeypatch):
    """Imports the kernels anew, as a new process would, with an empty cache at first."""
    (tmp_path / "small.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def load():
        sys.modules.pop("small", None)
        return importlib.import_module("small")

    yield load
    sys.modules.pop("small", None)


class AtEachPass(Listener):
    def __init__(self, action):
        self.action = action

    def on_start(self, event):
        self.action()

    def on_end(self, event):
        pass


def during_compiling(*actions):
    left = list(actions)
    return install_listener("numba:run_pass", AtEachPass(lambda: left and left.pop(0)()))


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def compiled_count(small, values=None):
    small.count(np.zeros(1) if values is None else values, 1)


@pytest.mark.parametrize("passes", [0, 5, 12])
def test_ctrl_c_stops_the_compiler_and_the_next_call_starts_it_again(new, tmp_path, passes):
    small, values = new(), np.zeros(1)
    with during_compiling(*[int] * passes, press_ctrl_c), pytest.raises(KeyboardInterrupt):
        compiled_count(small, values)
    assert [values[0], small.count.signatures] == [0, []]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    compiled_count(small, values), compiled_count(new(), values)
    assert values[0] == 2


def test_ctrl_c_waits_for_a_safe_moment(new):
    reached = []

    def press():
        press_ctrl_c()
        reached.append(True)

    with during_compiling(press), pytest.raises(KeyboardInterrupt):
        compiled_count(new())
    assert reached


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_while_a_thread_compiles_can_compile(new):
    small, begun = new(), threading.Event()
    thread = threading.Thread(target=compiled_count, args=(small,))
    child = multiprocessing.get_context("fork").Process(target=small.other, daemon=True)
    with during_compiling(begun.set):
        thread.start()
        begun.wait()
        child.start()
    thread.join()
    child.join(240)
    child.kill()
    assert child.exitcode == 0


WORKER = """
import sys, numpy, small
from numba.core.event import install_recorder

with install_recorder("numba:compile") as compiles:
    small.count(numpy.zeros(1), 1)
print(bool(compiles.buffer))
"""


def test_of_workers_that_start_at_once_one_compiles_and_each_says_why_it_waits(
    new, tmp_path, monkeypatch
):
    logs = [tmp_path / f"{worker}.log" for worker in range(2)]
    with new().count.folder.turn(SIGNATURE, int):
        workers = []
        for log in logs:
            with log.open("w") as stream:
                command = [sys.executable, "-c", WORKER]
                workers.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stream))
        wait_for(lambda: all(log.read_text() for log in logs))
    assert sorted(worker.communicate()[0].strip() for worker in workers) == [b"False", b"True"]
    assert [log.read_text() for log in logs] == [f"{machine_code.NOTICE.message}\n"] * 2


def test_a_lock_that_is_never_freed_only_delays(new, monkeypatch):
    small, values = new(), np.zeros(1)
    with small.count.folder.turn(SIGNATURE, int):
        monkeypatch.setattr(cache_folders, "_PATIENCE_S", 0.01)
        compiled_count(small, values)
    assert values[0] == 1


def test_only_compiling_is_on_the_clock(new):
    small = new()
    with compile_clock() as clock:
        compiled_count(small)
        compiling_s = clock.seconds
        compiled_count(small)
    assert clock.seconds == compiling_s > 0


def test_waits_add_up_and_are_explained_once(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(waits, "monotonic", lambda: now[0])
    notice, said = waits.Notice("Busy."), []
    for _ in range(4):
        now[0] += 100
        with notice.waiting():
            now[0] += 0.4 * waits.QUIET_S
            notice.check()
        said.append(capsys.readouterr())
    assert said == [("", ""), ("", ""), ("", "Busy.\n"), ("", "")]
