"""Keeping a cold start out of time limits and timings."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar

from numba.core.event import Listener, install_listener


class CompileClock(Listener):  # type: ignore[misc]
    """`seconds` is the time so far that would not have passed with all machine code at hand."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def on_start(self, event: object) -> None:
        self._starts.append(time.perf_counter())

    def on_end(self, event: object) -> None:
        started = self._starts.pop() if self._starts else time.perf_counter()
        if not self._starts:
            self.seconds += time.perf_counter() - started


_running: ContextVar[tuple[CompileClock, ...]] = ContextVar("running", default=())


@contextlib.contextmanager
def compile_clock() -> Iterator[CompileClock]:
    """Times compiling, waiting for it, and loading from the cache."""
    clock = CompileClock()
    token = _running.set((*_running.get(), clock))
    try:
        with install_listener("numba:compiler_lock", clock):
            yield clock
    finally:
        _running.reset(token)


@contextlib.contextmanager
def on_the_clocks() -> Iterator[None]:
    """Add this block to every running `compile_clock`."""
    clocks = _running.get()
    for clock in clocks:
        clock.on_start(None)
    try:
        yield
    finally:
        for clock in clocks:
            clock.on_end(None)
