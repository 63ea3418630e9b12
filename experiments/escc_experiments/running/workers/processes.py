"""Running tasks in a pool of local processes."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

from escc_experiments.running.workers.tasks import (
    DIED_TWICE,
    Outcomes,
    T,
    WorkerLostError,
    packed,
    users_modules,
)

_POLL_S = 0.5
"""On Windows, Ctrl-C cannot interrupt a wait that has no end."""


def _leave_with_parent(lifeline: Any) -> None:
    """Nothing is sent on this pipe. It closes when the parent dies, on every system."""

    def watch() -> None:
        try:
            lifeline.recv_bytes()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def new_pool(jobs: int) -> Any:
    """Each process has one thread, and ends with this one."""
    from loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(
        jobs, initializer=_leave_with_parent, initargs=(lifeline,), env=threads
    )
    pool.our_end = our_end  # it stays open for as long as the pool lives
    return pool


def _in_one_pool(
    tasks: Sequence[Callable[[], T]], queue: deque[int], jobs: int
) -> Generator[tuple[int, T], None, list[int]]:
    """Work through the queue. If a worker dies, return the tasks that were under way."""
    pool, modules = new_pool(jobs), users_modules()
    running: dict[Any, int] = {}
    try:
        while queue or running:
            while queue and len(running) < 2 * jobs:
                running[pool.submit(packed(tasks[queue[0]], modules))] = queue[0]
                queue.popleft()
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future), result
    except BrokenExecutor:
        return list(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))
    return []


def in_processes(tasks: Sequence[Callable[[], T]], jobs: int) -> Outcomes[T]:
    queue = deque(range(len(tasks)))
    while queue:
        # One at a time, so that only a task that itself kills its worker is given up.
        for suspect in (yield from _in_one_pool(tasks, queue, min(jobs, len(queue)))):
            if (yield from _in_one_pool(tasks, deque([suspect]), 1)):
                yield suspect, WorkerLostError(DIED_TWICE)
