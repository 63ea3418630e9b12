"""The connection to a Dask scheduler: quiet, and with no call that can wait for ever."""

import asyncio
import contextlib
import logging
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

import dask.config
import distributed
from distributed.versions import VersionMismatchWarning

from escc_env import InputError
from escc_env.lowlevel.inputs import printable, show
from escc_experiments.running.seeding import exclusive_globals
from escc_experiments.running.workers import installs
from escc_experiments.running.workers.tasks import WorkerLostError, cause

_CONNECT_S = 10
_ANSWER_S = 60
_CLOSE_S = 2


class Reply(NamedTuple):
    value: Any = None
    error: BaseException | None = None


class Call(NamedTuple):
    """A function on its way to a worker and back."""

    reply: Future[Reply]
    release: Callable[[], None]
    """Lets the cluster forget the call, whether or not it has finished."""


def unusable(who: str, error: BaseException) -> InputError:
    """For a process that could not even answer `installs.question`."""
    lacks = "this escc-env" if isinstance(error, ImportError) else "a matching escc-env or Dask"
    return InputError(f"scheduler: {who} lacks {lacks} ({cause(error)}); install the same there")


class Scheduler:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    def lost(self) -> WorkerLostError:
        return WorkerLostError(f"scheduler: lost the connection to {show(self.address)}")

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        async def answer() -> Any:  # on Dask's event loop, its methods return awaitables
            return await request(*arguments, **options)

        if self.client.status != "running":
            raise self.lost()
        try:
            return self.client.sync(answer, callback_timeout=_ANSWER_S)
        except (OSError, CancelledError):
            raise self.lost() from None

    def check_install(self) -> None:
        who = f"the scheduler at {show(self.address)}"
        try:
            answer = self._ask(self.client.run_on_scheduler, eval, installs.question(), {})
        except WorkerLostError:
            raise
        except Exception as error:
            raise unusable(who, error) from None
        installs.check(who, answer, plays=False)

    def workers(self) -> list[str]:
        """Their addresses. One that is paused for lack of memory counts only while it works."""
        identity = self._ask(lambda: self.client.scheduler.identity(n_workers=-1))
        return [
            address
            for address, worker in identity["workers"].items()
            if worker["status"] == "running"
            or worker["metrics"].get("task_counts", {}).get("executing")
        ]

    async def _fetch(self, future: Any) -> Reply:
        try:
            return Reply(await future)
        except BaseException as error:  # a task's SystemExit would stop Dask's event loop
            from_task = future.status == "error"
            broken = isinstance(error, OSError | CancelledError | asyncio.CancelledError)
            dropped = not from_task and (broken or self.client.status != "running")
            return Reply(error=self.lost() if dropped else error)

    def call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Call:
        """On this worker and no other, so that Dask never carries a crash to the next."""
        key = f"escc-{uuid.uuid4().hex}"
        try:
            future = self.client.submit(function, *arguments, key=key, workers=[worker])
        except Exception:
            if self.client.status == "running":
                raise
            raise self.lost() from None
        loop = self.client.loop.asyncio_loop
        # In the background: fetching blocks if the worker dies with the result.
        reply = asyncio.run_coroutine_threadsafe(self._fetch(future), loop)
        return Call(reply, future.release)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """It logs tracebacks of failures that we report in a line, and lectures on large policies."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] in ("distributed", "tornado"):
                logger = logging.getLogger(name)
                logger.addFilter(drop)
                stack.callback(logger.removeFilter, drop)
        yield


def _start(client: Any, address: str) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # `installs` says it in a line
            client.__init__(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception as error:
        problem = printable(str(error))
        raise InputError(f"scheduler: cannot reach {show(address)}: {problem}") from None


@contextlib.contextmanager
def connected(address: str) -> Iterator[Scheduler]:
    # Made in two steps, since a client that fails to start must be closed too, or it hangs at exit.
    client = object.__new__(distributed.Client)
    with exclusive_globals(), _quiet_dask():  # the client draws from `random`
        try:
            _start(client, address)
            yield Scheduler(client, address)
        finally:
            with contextlib.suppress(Exception):  # it would hide the error that brought us here
                client.close(timeout=_CLOSE_S)
