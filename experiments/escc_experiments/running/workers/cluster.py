"""Dealing tasks to the workers of a Dask cluster.

Left to itself, Dask blames every task that waits on a dying worker, and lets one that crashes kill
four workers. So we choose each task's worker, and retry as we do with local processes.
"""

import dataclasses
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Generic

import dask.config
from dask.utils import parse_timedelta
from distributed import KilledWorker

from escc_env import InputError
from escc_env.lowlevel.inputs import MissingExtraError, printable, show
from escc_experiments.running.workers import installs
from escc_experiments.running.workers.child import ChildLostError, run_in_child
from escc_experiments.running.workers.scheduler import Call, Scheduler, connected, unusable
from escc_experiments.running.workers.tasks import DIED_TWICE, Outcomes, T, WorkerLostError, packed
from escc_experiments.running.workers.users_modules import users_modules

_POLL_S = 0.25
_PATIENCE_S = 15.0
_ANSWER_S = 30.0
_MOST_AHEAD = 15


def _patience_s() -> float:
    """How long a cluster may be without workers. Dask has a setting for it, unset by default."""
    name = "distributed.scheduler.no-workers-timeout"
    setting = dask.config.get(name, None)
    try:
        return _PATIENCE_S if setting is None else float(parse_timedelta(setting))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{name}: must be a time such as 10m: {show(setting)}") from None


@dataclasses.dataclass
class _Worker:
    check: Call | None
    """The question about its install, until it has answered."""
    calls: dict[int, Call] = dataclasses.field(default_factory=dict)
    finished: deque[float] = dataclasses.field(default_factory=lambda: deque(maxlen=_MOST_AHEAD))

    def has_room(self) -> bool:
        """Quick tasks queue up to hide the round trip. Slow ones wait for whoever is free."""
        ahead = sum(time.monotonic() - when < 1 for when in self.finished)
        return self.check is None and len(self.calls) <= ahead


class _Dealer(Generic[T]):
    def __init__(self, tasks: Sequence[Callable[[], T]], scheduler: Scheduler) -> None:
        self.tasks, self.scheduler, self.patience_s = tasks, scheduler, _patience_s()
        self.modules = users_modules()
        self.queue, self.retries = deque(range(len(tasks))), deque[int]()
        self.suspects: set[int] = set()
        self.workers: dict[str, _Worker] = {}
        self.started = self.manned = self.heard = time.monotonic()
        self.polled = -math.inf
        self.had_workers = self.dealing = False

    def run(self) -> Outcomes[T]:
        self.scheduler.check_install()
        while self.queue or self.retries or any(w.calls for w in self.workers.values()):
            if time.monotonic() - self.polled >= _POLL_S:
                yield from self._call_roll()
            if self._may_deal():
                self._deal()
            calls = [c for w in self.workers.values() for c in (w.check, *w.calls.values()) if c]
            if calls:
                wait([call.reply for call in calls], _POLL_S, FIRST_COMPLETED)
            else:
                time.sleep(_POLL_S)
            yield from self._collect()

    def _call_roll(self) -> Outcomes[T]:
        try:
            present = self.scheduler.workers()
        except WorkerLostError:
            yield from self._collect()
            raise
        self.polled = time.monotonic()
        for address in self.workers.keys() - present:
            yield from self._bury(address)
        for address in present:
            if address not in self.workers:
                check = self.scheduler.call(address, eval, installs.question(), {})
                self.workers[address] = _Worker(check)
        if present:
            self.manned, self.had_workers = self.polled, True
        elif (self.queue or self.retries) and self.polled - self.manned > self.patience_s:
            where, waited = show(self.scheduler.address), f"{self.patience_s:g} s"
            if self.had_workers:
                raise WorkerLostError(
                    f"scheduler: the workers of {where} are all gone, and none came in {waited}"
                )
            raise InputError(f"scheduler: {where} has no workers, and none came in {waited}")

    def _bury(self, address: str) -> Outcomes[T]:
        worker = self.workers.pop(address)
        if worker.check is not None:
            worker.check.release()
        for index, call in worker.calls.items():
            arrived = call.reply.result() if call.reply.done() else None
            call.release()
            if arrived is not None and arrived.error is None:
                yield index, arrived.value
            elif index in self.suspects:
                yield index, WorkerLostError(DIED_TWICE)
            else:
                self.suspects.add(index)
                self.retries.append(index)

    def _may_deal(self) -> bool:
        """Not before the first workers' installs are known, unless an answer is long coming."""
        answered = [worker.check is None for worker in self.workers.values()]
        now = time.monotonic()
        if any(answered):
            self.heard = now
            self.dealing |= all(answered) or now - self.started > _ANSWER_S
        elif answered and now - self.heard > _ANSWER_S:
            self.heard = math.inf
            warnings.warn("no worker has answered yet; waiting, as they may be busy", stacklevel=1)
        return self.dealing

    def _deal(self) -> None:
        for address, worker in self.workers.items():
            # A retry has its worker to itself, so only a task that kills it is given up.
            while worker.has_room() and self.suspects.isdisjoint(worker.calls):
                waiting = self.retries or self.queue
                if not waiting or (self.retries and worker.calls):
                    break
                index = waiting.popleft()
                task = packed(self.tasks[index], self.modules)
                worker.calls[index] = self.scheduler.call(address, run_in_child, task)

    def _collect(self) -> Outcomes[T]:
        """Hand over every result that has arrived, and only then raise what went wrong."""
        for worker in self.workers.values():
            for index, call in list(worker.calls.items()):
                if call.reply.done() and call.reply.result().error is None:
                    worker.calls.pop(index).release()
                    worker.finished.append(time.monotonic())
                    yield index, call.reply.result().value
        for address, worker in list(self.workers.items()):
            who = f"the worker at {printable(address)}"
            done = [c for c in (worker.check, *worker.calls.values()) if c and c.reply.done()]
            for call in done:
                value, error = call.reply.result()
                if isinstance(error, KilledWorker | ChildLostError):
                    yield from self._bury(address)
                    break
                if isinstance(error, WorkerLostError):
                    raise error
                if call is worker.check:
                    if error is not None:
                        raise unusable(who, error)
                    installs.check(who, value)
                    call.release()
                    worker.check = None
                elif isinstance(error, MissingExtraError):
                    raise InputError(f"scheduler: on {who}, {error}")
                elif error is not None:
                    raise error


def on_cluster(tasks: Sequence[Callable[[], T]], address: str) -> Outcomes[T]:
    with connected(address) as scheduler:
        yield from _Dealer(tasks, scheduler).run()
