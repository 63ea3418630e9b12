"""Noticing that a user's file has been edited since Python loaded it.

It is not loaded again: that would undo what the user has set on the module, and change the
functions of scenarios that are in use.
"""

import contextlib
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from escc_env.support import notices
from escc_env.support.errors import printable

_sources: dict[str, tuple[object, bytes]] = {}
"""Each module's source as it was loaded, with its `__spec__`, which a reload replaces."""
_loaded_for: dict[str, set[str]] = {}


def _is_users(module: Any) -> bool:
    if not isinstance(module, ModuleType) or module.__name__.startswith("escc_"):
        return False
    loader = vars(module).get("__loader__")
    if type(loader) is not SourceFileLoader or vars(module).get("__spec__") is None:
        return False
    return not (loader.path.startswith(sysconfig.get_path("stdlib")) or "-packages" in loader.path)


def note_sources(importer: ModuleType, names: Iterable[str]) -> None:
    """`names` are the modules that have just been loaded for this one, perhaps with it."""
    for name in (name for name in names if _is_users(sys.modules.get(name))):
        spec: Any = sys.modules[name].__spec__
        with contextlib.suppress(OSError):
            _sources[spec.name] = spec, Path(spec.origin).read_bytes()
        _loaded_for.setdefault(importer.__name__, set()).add(name)


def _functions_in(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _functions_in(inner)


def _runs_other_code(module: ModuleType, file: str, source: bytes) -> bool:
    """For a module that the user loaded, whose source then is unknown. It misses constants."""
    try:
        written = set(_functions_in(compile(source, file, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return True
    values = [*vars(module).values()]
    values += [member for v in values if isinstance(v, type) for member in vars(v).values()]
    running = (value.__code__ for value in values if inspect.isfunction(value))
    return any(code.co_filename == file and code not in written for code in running)


def _is_edited(module: ModuleType) -> bool:
    spec: Any = module.__spec__
    try:
        source = Path(spec.origin).read_bytes()
    except OSError:
        return False
    if _sources.get(spec.name, (None,))[0] is not spec:
        if _runs_other_code(module, spec.origin, source):
            return True
        _sources[spec.name] = spec, source
    return _sources[spec.name][1] != source


def _with_its_imports(module: ModuleType) -> list[ModuleType]:
    """The user's modules that this one loaded, names, or takes code from, and so on."""
    found: list[Any] = [module]
    for importer in found:
        loaded = map(sys.modules.get, sorted(_loaded_for.get(importer.__name__, ())))
        for value in [*loaded, *vars(importer).values()]:
            defined = isinstance(value, type) or inspect.isfunction(value)
            home = sys.modules.get(value.__module__) if defined else value
            if _is_users(home) and home not in found:
                found.append(home)
    return found


def warn_of_edits(module: ModuleType, subject: str) -> None:
    for stale in filter(_is_edited, _with_its_imports(module) if _is_users(module) else []):
        notices.warn(
            printable(
                f"{subject}: {stale.__file__} was edited after Python loaded it, so its old code "
                f"runs; restart Python, or call importlib.reload(sys.modules[{stale.__name__!r}])"
            )
        )
