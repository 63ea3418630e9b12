"""Running independent tasks here, in local processes or on a Dask cluster."""

import contextlib
import functools
import os
import sys
import sysconfig
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from importlib import metadata
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from escc_agents.extras import require
from escc_env import InputError
from escc_env.lowlevel.inputs import printable, show, whole_number

T = TypeVar("T")
_CONNECT_S = 10


class WorkerLostError(RuntimeError):
    """The process running a task died, and did again when the task was retried."""


Outcomes = Generator[tuple[int, T | WorkerLostError], None, None]


@functools.cache
def _version() -> str:
    return metadata.version("escc-env")


def _run_pickled(task: bytes, version: str) -> Any:
    if (own := _version()) != version:
        raise InputError(f"scheduler: a worker has escc-env {own}, and this process {version}")
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
        return cloudpickle.loads(task)()


def _packed(task: Callable[[], T]) -> Callable[[], T]:
    try:
        return functools.partial(_run_pickled, cloudpickle.dumps(task), _version())
    except Exception as error:
        raise InputError(f"policies: cannot be sent to workers: {printable(str(error))}") from error


def _leave_with(parent: int) -> None:
    """Runs in each worker, so that a killed command leaves none behind."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _in_one_pool(
    tasks: Sequence[Callable[[], T]], queue: deque[int], jobs: int
) -> Generator[tuple[int, T], None, list[int]]:
    """Work through the queue. If a worker dies, return the tasks that were under way."""
    from loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(jobs, initializer=_leave_with, initargs=(os.getpid(),), env=threads)
    running: dict[Any, int] = {}
    try:
        while queue or running:
            while queue and len(running) < 2 * jobs:
                running[pool.submit(_packed(tasks[queue[0]]))] = queue[0]
                queue.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future), result
    except BrokenExecutor:
        return list(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))
    return []


def _in_processes(tasks: Sequence[Callable[[], T]], jobs: int) -> Outcomes[T]:
    queue = deque(range(len(tasks)))
    while queue:
        # One at a time, so that only a task that itself kills its worker is given up.
        for suspect in (yield from _in_one_pool(tasks, queue, min(jobs, len(queue)))):
            if (yield from _in_one_pool(tasks, deque([suspect]), 1)):
                yield suspect, WorkerLostError("its worker process died twice")


@contextlib.contextmanager
def _sending_source(functions: Iterable[object]) -> Generator[None, None, None]:
    """Pickle these functions' modules and their neighbours by value, as a cluster lacks them."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    files = {
        name: file
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and isinstance(file := vars(module).get("__file__"), str)
        and module.__name__ == name
        and not (file.startswith(installed) or name.startswith("escc_"))
    }
    homes = {getattr(function, "__module__", "") for function in functions} & files.keys()
    folders = tuple(os.path.dirname(files[name]) + os.sep for name in homes)
    own = [sys.modules[name] for name, file in files.items() if file.startswith(folders)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _on_cluster(
    tasks: Sequence[Callable[[], T]], address: str, own: Iterable[object]
) -> Outcomes[T]:
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: cannot reach {show(address)}: {printable(str(error))}"
        ) from None
    with client:
        with _sending_source(own):
            index = {client.submit(_packed(task), pure=False): n for n, task in enumerate(tasks)}
        for future in as_completed(index, loop=client.loop):
            try:
                yield index[future], future.result()
            except KilledWorker:
                yield index[future], WorkerLostError("the workers that ran it kept dying")
            future.release()


class Workers(NamedTuple):
    """Where tasks run."""

    jobs: int = 1
    scheduler: str | None = None

    def checked(self) -> "Workers":
        if whole_number("jobs", self.jobs, 1, 1024) > 1 and self.scheduler is not None:
            raise InputError("jobs: a cluster's workers set the parallelism; give one or the other")
        if self.scheduler is not None:
            require("cluster", "distributed")
        return self

    def run(
        self, tasks: Sequence[Callable[[], T]], users_code: Iterable[object] = ()
    ) -> Outcomes[T]:
        """Yield each task's index and result as it finishes, exactly once.

        A task whose worker dies is run again. `users_code` lists the functions that tasks call
        and that a cluster's workers cannot import.
        """
        if self.scheduler is not None and tasks:
            yield from _on_cluster(tasks, self.scheduler, users_code)
        elif self.jobs > 1:
            yield from _in_processes(tasks, self.jobs)
        else:
            yield from ((n, task()) for n, task in enumerate(tasks))
