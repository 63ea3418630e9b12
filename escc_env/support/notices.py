"""Warnings that something which the user gave takes no effect."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_NOT_THE_USERS = (
    *("escc_env", "escc_solvers", "escc_agents", "escc_experiments"),
    *("gymnasium", "stable_baselines3", "pydantic", "contextlib", "functools"),
)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in our code the cause was found."""
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def unless_in(said: set[str]) -> Iterator[None]:
    """For work that repeats with each episode: leave out these warnings, and add any new one."""
    token = _said.set(said)
    try:
        yield
    finally:
        _said.reset(token)
