"""A task's way to a worker, and how it is run there."""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import cloudpickle

from escc_env import InputError
from escc_env.lowlevel.inputs import printable
from escc_experiments.running.seeding import exclusive_globals

T = TypeVar("T")
DIED_TWICE = "its worker process died twice"


class WorkerLostError(RuntimeError):
    """The process running a task died, and did again on the retry; or a whole cluster went away."""


Outcomes = Generator[tuple[int, T | WorkerLostError], None, None]


def cause(error: BaseException) -> str:
    return printable(f"{type(error).__name__}: {error}".removesuffix(": "))


def leave_with(parent: int) -> None:
    """Runs in each process that we start, so that a killed parent leaves none behind."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_alone(task: Callable[[], T]) -> T:
    """One task at a time in a process: training, and loading a model, seed global generators."""
    with exclusive_globals():
        return task()


def _run_pickled(pickled: bytes) -> Any:
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
        try:
            task = cloudpickle.loads(pickled)
        except Exception as error:
            raise InputError(f"policies: a worker cannot load them: {cause(error)}") from error
        return task()


def packed(
    task: Callable[[], T], dumps: Callable[[object], bytes] = cloudpickle.dumps
) -> Callable[[], T]:
    """The task in a form that only the worker opens."""
    try:
        return functools.partial(_run_pickled, dumps(task))
    except Exception as error:
        raise InputError(f"policies: cannot be sent to workers: {printable(str(error))}") from error
