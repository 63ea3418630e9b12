"""Running a cluster's tasks in a child process of the Dask worker.

Dask draws from `random` to size its messages, also while a task runs, and no lock of ours can hold
it back. `multiprocessing` would refuse to start the child, as a worker is usually a daemon.
"""

import functools
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

from escc_env import InputError
from escc_experiments.running.workers import installs
from escc_experiments.running.workers.tasks import cause, leave_with

_turn = threading.Lock()


class ChildLostError(Exception):
    """The child died during a task. The next task starts another."""


@functools.cache
def _child() -> Any:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)


def run_in_child(task: Callable[[], Any], code: str) -> Any:
    with _turn:
        child = _child()
        try:
            pickle.dump((task, code), child.stdin)
            child.stdin.flush()
            reply = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _child.cache_clear()
            child.kill()
            raise ChildLostError(child.wait()) from None
    value, error = pickle.loads(reply)
    if error is not None:
        raise error
    return value


def _reply(task: Callable[[], Any], code: str) -> Any:
    try:
        if code != installs.LOADED:  # the worker that was checked may have been replaced
            raise InputError(f"scheduler: a worker {installs.OTHER_CODE}")
        return cloudpickle.dumps((task(), None))
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        try:
            return cloudpickle.dumps((None, pickle.loads(cloudpickle.dumps(error))))
        except Exception:  # not every error survives pickling
            return pickle.dumps((None, RuntimeError(cause(error))))


def serve() -> None:
    """The child's whole life."""
    leave_with(os.getppid())
    with open(os.dup(0), "rb") as tasks, open(os.dup(1), "wb") as replies:
        # A policy that reads or prints must not reach the pipes.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        while tasks.peek():
            pickle.dump(_reply(*pickle.load(tasks)), replies)
            replies.flush()
