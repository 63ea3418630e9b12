"""A task's way to a worker, with the user's own modules, and how it is run there."""

import contextlib
import functools
import io
import os
import sys
import sysconfig
import threading
from collections.abc import Callable, Generator
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from escc_env import InputError
from escc_env.support.errors import printable
from escc_experiments.running.seeding import exclusive_globals
from escc_experiments.running.workers import installs
from escc_experiments.running.workers.installs import PACKAGES

_CachedFunction = type(functools.cache(len))
_registry = threading.Lock()  # cloudpickle keeps one list of modules for all threads


def users_modules() -> list[ModuleType]:
    """The imported modules that are plain Python, and neither ours nor installed."""
    standard = os.path.normcase(sysconfig.get_path("stdlib") + os.sep)
    installed = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
    found, staying = {}, {*PACKAGES, "__main__"}  # cloudpickle sees to __main__ itself
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or vars(module).get("__name__") != name:
            continue
        file = vars(module).get("__file__")
        if isinstance(file, str):
            places = [file]
            if not file.endswith(".py"):  # compiled code, so workers need the package anyway
                staying.add(name.partition(".")[0])
        else:  # a folder without __init__.py
            places = list(vars(module).get("__path__") or ())
        if places and not any(
            place.startswith(standard) or any(part in place for part in installed)
            for place in map(os.path.normcase, places)
        ):
            found[name] = module
    return [module for name, module in found.items() if name.partition(".")[0] not in staying]


class _Module:
    """A module on the worker. Unlike a real one, it can adopt its functions' globals."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.__dict__ = names


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds what cloudpickle would send by name, or not at all."""

    def reducer_override(self, obj: Any) -> Any:
        kind, travelling = type(obj), cloudpickle.list_registry_pickle_by_value
        if kind is ModuleType and obj.__name__ in travelling():
            # The content follows as state, so that modules may import each other.
            names = self.globals_ref.setdefault(id(vars(obj)), {"__name__": obj.__name__})
            local = ("__builtins__", "__loader__", "__spec__", "__path__")
            return _Module, (names,), {k: v for k, v in vars(obj).items() if k not in local}
        if kind is _CachedFunction and obj.__module__ in {"__main__", *travelling()}:
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if kind is functools.cached_property:  # it holds a lock before Python 3.12
            return kind, (obj.func,), {"attrname": obj.attrname}
        return super().reducer_override(obj)


def dumps_with(modules: list[ModuleType], value: object) -> bytes:
    """Whatever the value reaches in these modules is pickled whole, with its present values."""
    with _registry, io.BytesIO() as file:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [m for m in modules if m.__name__ not in already and m.__name__ in sys.modules]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file).dump(value)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue()


T = TypeVar("T")
DIED_TWICE = "its worker process died twice"


class WorkerLostError(RuntimeError):
    """The process running a task died, and did again on the retry; or a whole cluster went away."""


Outcomes = Generator[tuple[int, T | WorkerLostError], None, None]


def cause(error: BaseException) -> str:
    return printable(f"{type(error).__name__}: {error}".removesuffix(": "))


def run_alone(task: Callable[[], T]) -> T:
    """One task at a time in a process: training, and loading a model, seed global generators."""
    with exclusive_globals():
        return task()


def _run_pickled(pickled: bytes, senders: installs.Install) -> Any:
    if difference := installs.difference(installs.LOADED, senders):
        raise InputError(f"a worker {difference}")
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be carrying JSON
        try:
            task = cloudpickle.loads(pickled)
        except Exception as error:
            raise InputError(f"policies: a worker cannot load them: {cause(error)}") from error
        return task()


def packed(task: Callable[[], T], modules: list[ModuleType]) -> Callable[[], T]:
    """The task in a form that only the worker opens, with what it reaches in the user's modules."""
    try:
        return functools.partial(_run_pickled, dumps_with(modules, task), installs.LOADED)
    except Exception as error:
        raise InputError(
            f"policies: cannot be sent to workers: {printable(str(error))}; "
            "make that inside the factory, or leave out jobs and scheduler"
        ) from error
