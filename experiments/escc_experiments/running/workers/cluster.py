"""Running tasks on a Dask cluster. Dask deals them out, and repeats those of a worker that dies."""

import contextlib
import functools
import logging
import multiprocessing
import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import dask.config
import distributed
from dask.utils import parse_timedelta

from escc_env import InputError
from escc_env.support.errors import MissingExtraError, printable, show
from escc_experiments.running.seeding import exclusive_globals
from escc_experiments.running.workers.processes import new_pool
from escc_experiments.running.workers.tasks import (
    DIED_TWICE,
    Outcomes,
    T,
    WorkerLostError,
    cause,
    packed,
    users_modules,
)

_POLL_S, _CONNECT_S, _ANSWER_S = 0.25, 10, 60
_AHEAD = 4
"""Tasks for each worker that are sent at once. A task may hold many networks."""
_PATIENCE = "distributed.scheduler.no-workers-timeout"
_REPEATED = object()
"""In place of a result that died with its worker before we had it. Dask runs that task again."""
_turn = threading.Lock()
_child = functools.cache(lambda: new_pool(1))


def _in_a_child(task: Callable[[], T]) -> T | WorkerLostError:
    """On a worker, Dask itself draws from `random`, and a crash would be blamed on other tasks."""
    multiprocessing.current_process().daemon = False  # or else it may have no child
    with _turn:
        for _ in range(2):
            try:
                return _child().submit(task).result()  # type: ignore[no-any-return]
            except BrokenExecutor:
                _child.cache_clear()
    return WorkerLostError(DIED_TWICE)


class _RunOnLoading:
    """Sent as bytes, since a worker that fails to import one of Dask's own messages shuts down."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_a_child, (self._task,)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Dask is kept quiet, as it logs tracebacks of failures that we report in a line."""
    # Made in two steps, since a client that fails to start must be closed too, or it hangs at exit.
    client: Any = object.__new__(distributed.Client)
    names = [n for n in logging.root.manager.loggerDict if n.startswith(("distributed", "tornado"))]
    with exclusive_globals(), contextlib.ExitStack() as stack:  # the client draws from `random`
        large = {"distributed.admin.large-graph-warning-threshold": "1TB"}
        stack.enter_context(dask.config.set(large))
        for logger in map(logging.getLogger, names):
            logger.addFilter(drop := lambda record: False)
            stack.callback(logger.removeFilter, drop)
        try:
            try:
                with warnings.catch_warnings(action="ignore"):  # each task checks the versions
                    client.__init__(address, timeout=_CONNECT_S, set_as_default=False)
            except Exception as error:
                problem = printable(str(error))
                raise InputError(f"scheduler: cannot reach {show(address)}: {problem}") from None
            yield client
        finally:
            with contextlib.suppress(Exception):  # it would hide the error that brought us here
                client.close(timeout=2)


def _outcome(future: Any, address: str) -> Any:
    try:
        return future.result(timeout=_ANSWER_S)
    except distributed.KilledWorker:
        return WorkerLostError("it was under way each time that a worker died")
    except MissingExtraError as error:
        raise InputError(f"scheduler: on a worker, {error}") from None
    except Exception as error:
        if future.status in ("lost", "pending"):
            return _REPEATED
        if future.status != "error":
            raise WorkerLostError(f"scheduler: lost the connection to {show(address)}") from None
        if isinstance(error, ImportError):
            raise InputError(
                "scheduler: a worker cannot read our tasks; install the same Python and escc-env "
                f"there ({cause(error)})"
            ) from None
        raise


def on_cluster(tasks: Sequence[Callable[[], T]], address: str) -> Outcomes[T]:
    patience_s = parse_timedelta(dask.config.get(_PATIENCE, None) or "15s")
    modules, queue, running = users_modules(), deque(range(len(tasks))), dict[Any, int]()
    with _connected(address) as client:
        manned_at, had_workers = time.monotonic(), False
        while queue or running:
            try:
                if workers := len(client.nthreads(callback_timeout=_ANSWER_S)):
                    manned_at, had_workers = time.monotonic(), True
                while queue and len(running) < _AHEAD * workers:
                    task = _RunOnLoading(packed(tasks[index := queue.popleft()], modules))
                    sent = pickle.dumps(task)
                    running[client.submit(pickle.loads, sent, pure=False, priority=-index)] = index
                with contextlib.suppress(TimeoutError), client.as_current():
                    if running:
                        distributed.wait([*running], _POLL_S, "FIRST_COMPLETED")
            except (OSError, CancelledError, AttributeError):  # the last: of a closed client
                raise WorkerLostError(
                    f"scheduler: lost the connection to {show(address)}"
                ) from None
            # Whatever has finished is handed over before any failure is raised.
            for future in sorted(running, key=lambda future: future.status != "finished"):
                if future.done() and (outcome := _outcome(future, address)) is not _REPEATED:
                    yield running.pop(future), outcome
            if time.monotonic() - manned_at > patience_s and not workers:
                lack = f"{show(address)} has no workers, and none came in {patience_s:g} s"
                raise (WorkerLostError if had_workers else InputError)(f"scheduler: {lack}")
            time.sleep(0 if running else _POLL_S)
