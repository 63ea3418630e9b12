"""Threads that share the steps of one batch.

They are plain threads running a kernel without the GIL: OpenMP would break forked workers.
"""

import itertools
import os
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from escc_env.core.observe import Outputs
from escc_env.simulator import Simulator

_Job = tuple[Callable[..., None], tuple[Any, ...], SimpleQueue[Exception | None]]


def _serve(jobs: SimpleQueue[_Job | None]) -> None:
    while (job := jobs.get()) is not None:
        work, arguments, done = job
        try:
            work(*arguments)
            done.put(None)
        except Exception as error:
            done.put(error)
        del job, work, arguments  # an idle thread must not keep the batch alive


def _dismiss(inboxes: list[SimpleQueue[_Job | None]]) -> None:
    while inboxes:
        inboxes.pop().put(None)


class Crew:
    """The caller and `threads - 1` helpers, each with its own part of the batch."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._inboxes: list[SimpleQueue[_Job | None]] = []
        self._process = 0
        weakref.finalize(self, _dismiss, self._inboxes)

    def __reduce__(self) -> tuple[type["Crew"], tuple[int]]:
        return Crew, (self.threads,)

    def _hire(self) -> None:
        """Start the helpers: on first use, and again in a forked child, which has none."""
        self._inboxes[:] = [SimpleQueue() for _ in range(self.threads - 1)]
        for inbox in self._inboxes:
            threading.Thread(target=_serve, args=(inbox,), name="escc-env", daemon=True).start()
        self._process = os.getpid()

    def run(self, simulator: Simulator, out: Outputs) -> None:
        """Carry out the simulator's orders."""
        if self.threads == 1:
            simulator.run(out, 0, simulator.envs)
            return
        if self._process != os.getpid():
            self._hire()
        edges = [simulator.envs * part // self.threads for part in range(self.threads + 1)]
        done: SimpleQueue[Exception | None] = SimpleQueue()
        for inbox, part in zip(self._inboxes, itertools.pairwise(edges[1:])):
            inbox.put((simulator.run, (out, *part), done))
        try:
            simulator.run(out, 0, edges[1])
        finally:
            errors = [done.get() for _ in self._inboxes]
        for error in filter(None, errors):
            raise error

    def close(self) -> None:
        _dismiss(self._inboxes)
        self._process = 0
