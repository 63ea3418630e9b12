"""A kernel starts as plain Python and goes over to machine code. These kernels are small."""

import importlib
import math
import multiprocessing
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from numba.core.event import Listener, install_listener, install_recorder

from escc_env.compiling import cache_folders, change_over, machine_code
from escc_env.compiling.decorators import bind
from escc_env.lowlevel.compiling import compile_clock
from escc_env.support import waits
from helpers import wait_for

SOURCE = """
import math

from numba.extending import overload

from escc_env.lowlevel.compiling import heavy_kernel, helper, kernel

meanwhile = []

def in_python():
    while meanwhile:
        meanwhile.pop()()
    return True

overload(in_python)(lambda: lambda: False)

@helper
def add(values, amount):
    values[0] += amount

@kernel
def count(values, times):
    add(values, 1.0)
    python = in_python()
    for _ in range(times - 1):
        add(values, 1.0)
    return python

@heavy_kernel
def heavy():
    return in_python()

@kernel
def take_logs(values):
    for i in range(len(values)):
        values[i] = math.log(values[i])
    return values[0], values[0] > 0
"""


@pytest.fixture
def new(tmp_path, monkeypatch):
    """Imports the kernels anew, as a new process would, with an empty cache at first."""
    (tmp_path / "small.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv(change_over.SWITCH, raising=False)
    monkeypatch.setattr(change_over, "BUDGET_S", math.inf)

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
    with change_over.always_compiling():
        return small.count(np.zeros(1) if values is None else values, 1)


def test_a_short_script_compiles_nothing_and_leaves_nothing(new, tmp_path):
    small, values, threads = new(), np.zeros(1), threading.active_count()
    assert [small.count(values, 2), small.count(values, 3), values[0]] == [True, True, 5]
    assert not small.count.signatures
    assert not (tmp_path / "cache").exists()
    assert threading.active_count() <= threads


def test_a_spent_budget_ends_in_the_bare_machine_code(new, monkeypatch):
    small, values = new(), np.zeros(1)
    bound = bind(small.count, values, 1)
    assert bound.function(values, 1)
    monkeypatch.setattr(change_over, "BUDGET_S", small.count.change_over.python_s)
    assert [bound.function(values, 1), small.count(values, 1), values[0]] == [False, False, 3]
    assert bound.function is small.count.compile(*small.count.signatures)


@pytest.mark.parametrize(("value", "in_python"), [("1", False), ("0", True), ("", True)])
def test_the_switch_says_to_compile_always(new, monkeypatch, value, in_python):
    monkeypatch.setenv("ESCC_ALWAYS_COMPILE", value)
    assert new().count(np.zeros(1), 1) == in_python


def test_code_that_another_process_has_cached_is_taken_up_at_the_next_call(new):
    waiting, values = new(), np.zeros(1)
    bound = bind(waiting.count, values, 1)
    assert bound.function(values, 1)
    compiled_count(new())
    with install_recorder("numba:compile") as compiles:
        assert [bound.function(values, 1), new().count(values, 1)] == [False, False]
    assert not compiles.buffer
    assert new().count(values.astype(np.float32), 1), "other types have no code yet"


def test_heavy_kernels_and_large_arguments_are_compiled_at_once(new):
    small = new()
    assert [small.heavy(), small.count(np.zeros(2**18), 1)] == [False, False]


def test_a_call_that_outlasts_the_budget_is_undone_and_made_in_machine_code(new, monkeypatch):
    monkeypatch.setattr(change_over, "BUDGET_S", 0.05)
    values = np.zeros(1)
    assert [new().count(values, 10**8), values[0]] == [False, 10**8]


def test_where_python_would_raise_machine_code_answers(new):
    small, values = new(), np.array([1.0, 2.0])
    assert repr(small.take_logs(values)) == "(0.0, False)"
    assert not small.take_logs.signatures
    values = np.array([2.0, 0.0])
    assert small.take_logs(values) == (math.log(2), True)
    assert values.tolist() == [math.log(2), -math.inf]


def test_ctrl_c_in_python_leaves_the_arguments_as_they_were(new):
    small, values = new(), np.zeros(1)
    small.meanwhile.append(press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        small.count(values, 2)
    assert values[0] == 0
    assert [small.count(values, 2), values[0]] == [True, 2]


@pytest.mark.parametrize("passes", [0, 5, 20])
def test_ctrl_c_stops_the_compiler_and_the_next_call_starts_it_again(new, tmp_path, passes):
    small, values = new(), np.zeros(1)
    with during_compiling(*[int] * passes, press_ctrl_c), pytest.raises(KeyboardInterrupt):
        compiled_count(small, values)
    assert [values[0], small.count.signatures] == [0, []]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert [compiled_count(small, values), new().count(values, 1), values[0]] == [False, False, 2]


def test_ctrl_c_waits_for_a_safe_moment(new):
    reached = []

    def press():
        press_ctrl_c()
        reached.append(True)

    with during_compiling(press), pytest.raises(KeyboardInterrupt):
        compiled_count(new())
    assert reached


def test_threads_cross_the_change_over_together(new, monkeypatch):
    small, rows, halfway = new(), np.zeros((4, 1)), threading.Barrier(5)

    def work(values):
        for call in range(200):
            small.count(values, 5)
            if call == 20:
                halfway.wait()
        compiled_count(small, values)

    threads = [threading.Thread(target=work, args=(row,)) for row in rows]
    for thread in threads:
        thread.start()
    halfway.wait()
    monkeypatch.setattr(change_over, "BUDGET_S", 0)
    for thread in threads:
        thread.join()
    assert rows.ravel().tolist() == [1001] * 4
    assert len(small.count.signatures) == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_while_a_thread_compiles_can_compile(new):
    small, begun = new(), threading.Event()
    thread = threading.Thread(target=compiled_count, args=(small,))
    child = multiprocessing.get_context("fork").Process(target=small.heavy, daemon=True)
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
from escc_env.support import waits

waits.QUIET_S = 0
with install_recorder("numba:compile") as compiles:
    assert not small.count(numpy.zeros(1), 1)
print(bool(compiles.buffer))
"""


def test_of_workers_that_start_at_once_one_compiles_and_each_says_why_it_waits(
    new, tmp_path, monkeypatch
):
    monkeypatch.setenv("ESCC_ALWAYS_COMPILE", "1")
    logs = [tmp_path / f"{worker}.log" for worker in range(2)]
    signature = change_over.signature_of((np.zeros(1), 1))
    with new().count.change_over.folder.turn(signature, int):
        workers = []
        for log in logs:
            with log.open("w") as stream:
                command = [sys.executable, "-c", WORKER]
                workers.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stream))
        wait_for(lambda: all(log.read_text() for log in logs))
    assert sorted(worker.communicate()[0].strip() for worker in workers) == [b"False", b"True"]
    assert [log.read_text() for log in logs] == [f"{machine_code.NOTICE.message}\n"] * 2


def test_a_lock_that_is_never_freed_is_named_and_only_delays(new, monkeypatch):
    small = new()
    with small.count.change_over.folder.turn(change_over.signature_of((np.zeros(1), 1)), int):
        monkeypatch.setattr(cache_folders, "_PATIENCE_S", 0.01)
        with pytest.warns(UserWarning, match=r"count-.*\.lock stays locked"):
            assert not compiled_count(small)


def test_timed_work_is_compiled_and_a_step_in_python_is_left_out_of_it(new):
    small, values = new(), np.zeros(1)
    step = bind(small.count, values, 1)
    with compile_clock() as clock:
        assert step.function(values, 10**4)
        assert clock.seconds >= 0.5 * small.count.change_over.python_s > 0
        assert not small.count(values, 1)
        compiling_s = clock.seconds
        small.count(values, 1)
    assert clock.seconds == compiling_s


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
