"""Noticing when numba compiles, to say so and to keep it out of time limits and timings."""

import contextlib
import time
from collections.abc import Callable, Iterator

from numba.core.event import Listener, install_listener


class CompileClock(Listener):  # type: ignore[misc]
    """`seconds` is the time spent in the watched work so far."""

    def __init__(self, announce: Callable[[], None] | None = None) -> None:
        self.seconds, self._announce = 0.0, announce
        self._starts: list[float] = []

    def on_start(self, event: object) -> None:
        if self._announce is not None:
            self._announce()
            self._announce = None
        self._starts.append(time.perf_counter())

    def on_end(self, event: object) -> None:
        started = self._starts.pop() if self._starts else time.perf_counter()
        if not self._starts:
            self.seconds += time.perf_counter() - started


@contextlib.contextmanager
def compile_clock() -> Iterator[CompileClock]:
    """Times both compiling and loading compiled code from the cache."""
    clock = CompileClock()
    with install_listener("numba:compiler_lock", clock):
        yield clock


@contextlib.contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Calls `announce` once, if something has to be compiled."""
    with install_listener("numba:compile", CompileClock(announce)):
        yield
