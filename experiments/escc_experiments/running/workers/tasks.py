"""A task's way to a worker, and how it is run there."""

import contextlib
import functools
import sys
from collections.abc import Callable, Generator
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from escc_env import InputError
from escc_env.support.errors import printable
from escc_experiments.running.seeding import exclusive_globals
from escc_experiments.running.workers import installs
from escc_experiments.running.workers.users_modules import dumps_with

T = TypeVar("T")
DIED_TWICE = "its worker process died twice"


class WorkerLostError(RuntimeError):
    """The process running a task died, and did again on the retry; or a whole cluster went away."""


Outcomes = Generator[tuple[int, T | WorkerLostError], None, None]


def cause(error: BaseException) -> str:
    return printable(f"{type(error).__name__}: {error}".removesuffix(": "))


def run_alone(task: Callable[[], T]) -> T:
    """One task at a time in a process: training, and loading a model, seed global generators."""
    with exclusive_globals():
        return task()


def _run_pickled(pickled: bytes, senders: installs.Install) -> Any:
    if difference := installs.difference(installs.LOADED, senders):
        raise InputError(f"a worker {difference}")
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
        try:
            task = cloudpickle.loads(pickled)
        except Exception as error:
            raise InputError(f"policies: a worker cannot load them: {cause(error)}") from error
        return task()


def packed(task: Callable[[], T], modules: list[ModuleType]) -> Callable[[], T]:
    """The task in a form that only the worker opens, with what it reaches in the user's modules."""
    try:
        return functools.partial(_run_pickled, dumps_with(modules, task), installs.LOADED)
    except Exception as error:
        raise InputError(
            f"policies: cannot be sent to workers: {printable(str(error))}; "
            "make that inside the factory, or leave out jobs and scheduler"
        ) from error
