"""Running a cluster's tasks in a child process of the Dask worker.

Dask draws from `random` to size its messages, also while a task runs, and no lock of ours can hold
it back. `multiprocessing` would refuse to start the child, as a worker is usually a daemon.
"""

import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO

import cloudpickle

from escc_experiments.running.workers.tasks import cause

_turn = threading.Lock()


class ChildLostError(Exception):
    """The child died during a task. The next task starts another."""


@functools.cache
def _child() -> Any:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)


def run_in_child(task: Callable[[], Any]) -> Any:
    with _turn:
        child = _child()
        try:
            pickle.dump(task, child.stdin)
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


def _reply(task: Callable[[], Any]) -> Any:
    try:
        return cloudpickle.dumps((task(), None))
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        try:
            return cloudpickle.dumps((None, pickle.loads(cloudpickle.dumps(error))))
        except Exception:  # not every error survives pickling
            return pickle.dumps((None, RuntimeError(cause(error))))


def _receive(pipe: BinaryIO, tasks: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the worker dies. Its child then leaves, even in the middle of a task."""
    try:
        while True:
            tasks.put(pickle.load(pipe))
    finally:
        os._exit(1)


def serve() -> None:
    """The child's whole life."""
    pipe, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")
    # A policy that reads or prints must not reach the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(pipe, tasks), daemon=True).start()
    while True:
        pickle.dump(_reply(tasks.get()), replies)
        replies.flush()
