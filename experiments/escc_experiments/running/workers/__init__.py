"""Running independent tasks here, in local processes or on a Dask cluster."""

import multiprocessing
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from escc_env import InputError
from escc_env.support.errors import require, whole_number
from escc_experiments.running.workers.processes import in_processes
from escc_experiments.running.workers.tasks import Outcomes, T, WorkerLostError, run_alone

__all__ = ["WorkerLostError", "Workers"]


class Workers(NamedTuple):
    """Where tasks run."""

    jobs: int = 1
    scheduler: str | None = None

    def checked(self) -> "Workers":
        if whole_number("jobs", self.jobs, 1, 1024) > 1 and self.scheduler is not None:
            raise InputError("jobs: a cluster's workers set the parallelism; give one or the other")
        if self.scheduler is not None:
            require("cluster", "distributed")
        if self.jobs > 1 and multiprocessing.current_process().daemon:
            warnings.warn(
                "jobs: a worker of a pool may start no processes, so this runs in one", stacklevel=3
            )
            return Workers()
        return self

    def run(self, tasks: Sequence[Callable[[], T]]) -> Outcomes[T]:
        """Yield each task's index and result as it finishes, exactly once.

        A task whose worker dies is run again; if that one dies too, its result is a
        `WorkerLostError`. The loss of a whole cluster raises one.
        """
        if self.scheduler is not None and tasks:
            from escc_experiments.running.workers.cluster import on_cluster  # loads Dask

            yield from on_cluster(tasks, self.scheduler)
        elif self.jobs > 1:
            yield from in_processes(tasks, self.jobs)
        else:
            yield from ((n, run_alone(task)) for n, task in enumerate(tasks))
