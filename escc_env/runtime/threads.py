"""Threads that share the steps of one batch.

They are plain threads running a kernel without the GIL: OpenMP would break forked workers.
"""

import os
import threading
import time
import weakref
from collections.abc import Callable
from queue import SimpleQueue

from escc_env.runtime.simulator import Simulator
from escc_env.views.observation import Outputs

_Job = Callable[[], object]


def _serve(jobs: SimpleQueue[_Job | None]) -> None:
    while (job := jobs.get()) is not None:
        job()
        del job  # an idle thread must not keep the batch alive


def _dismiss(inboxes: list[SimpleQueue[_Job | None]]) -> None:
    while inboxes:
        inboxes.pop().put(None)


class ThreadTeam:
    """The caller and `threads - 1` helpers."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._inboxes: list[SimpleQueue[_Job | None]] = []
        self._process = 0
        weakref.finalize(self, _dismiss, self._inboxes)

    def __reduce__(self) -> tuple[type["ThreadTeam"], tuple[int]]:
        return ThreadTeam, (self.threads,)

    def _hire(self) -> None:
        """Start the helpers: on first use, and again in a forked child, which has none."""
        self._inboxes[:] = [SimpleQueue() for _ in range(self.threads - 1)]
        for inbox in self._inboxes:
            threading.Thread(target=_serve, args=(inbox,), name="escc-env", daemon=True).start()
        self._process = os.getpid()

    def run(self, simulator: Simulator, out: Outputs) -> None:
        """Carry out the simulator's orders."""
        if self.threads == 1:
            simulator.run(out)
            return
        if self._process != os.getpid():
            self._hire()
        own, *others = simulator.shared_run(out, self.threads)
        try:
            for inbox, job in zip(self._inboxes, others):
                inbox.put(job)
        finally:  # even Ctrl-C must not leave a helper stepping behind the caller's back
            while not own():
                time.sleep(0)

    def close(self) -> None:
        _dismiss(self._inboxes)
        self._process = 0
