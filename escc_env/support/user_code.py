"""Finding a user's function or class by name, and refusing a file edited since it was loaded.

It is not loaded again: that would undo what the user has set on the module, and change the
functions of scenarios that are in use.
"""

import ast
import contextlib
import functools
import importlib
import inspect
import os
import re
import sys
import sysconfig
import time
from collections.abc import Iterator, Set
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from escc_env.support.errors import InputError, printable, show

_STARTED = time.time()
_IMMUTABLE = (int, float, str, tuple, type(None))
_sources: dict[str, tuple[object, dict[str, bytes]]] = {}
"""For each module that was named: its `__spec__`, which a reload replaces, and the sources that it
and its imports were loaded from."""
_loaded_for: dict[str, set[str]] = {}


def _is_users(module: Any) -> bool:
    if not isinstance(module, ModuleType) or module.__name__.startswith("escc_"):
        return False
    loader = vars(module).get("__loader__")
    if type(loader) is not SourceFileLoader or vars(module).get("__spec__") is None:
        return False
    path, standard = map(os.path.normcase, (loader.path, sysconfig.get_path("stdlib")))
    return not (path.startswith(standard) or "-packages" in path)


def _functions_in(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _functions_in(inner)


def _constants_in(source: bytes) -> dict[str, object]:
    """The names that a file sets to a literal, and nowhere else to anything."""
    tree, found = ast.parse(source), {}
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    assigned = [name.id for name in names if isinstance(name.ctx, ast.Store)]
    for node in tree.body:
        match node:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                with contextlib.suppress(ValueError, TypeError):
                    if value is not None and assigned.count(name) == 1:
                        found[name] = ast.literal_eval(value)
    return found


def _differs_from(module: ModuleType, file: str, source: bytes) -> bool:
    """For a module that the user loaded, whose source then is unknown."""
    try:
        written = set(_functions_in(compile(source, file, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return True
    values = [*vars(module).values()]
    values += [member for v in values if isinstance(v, type) for member in vars(v).values()]
    running = (value.__code__ for value in values if inspect.isfunction(value))
    if any(code.co_filename == file and code not in written for code in running):
        return True
    # If the file has not been written lately, another value is one that the user has set.
    constants = _constants_in(source) if os.path.getmtime(file) >= _STARTED else {}
    live = {name: v for name, v in vars(module).items() if isinstance(v, _IMMUTABLE)}
    return any(repr(live.get(name, v)) != repr(v) for name, v in constants.items())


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


def refuse_edits(module: ModuleType, just_loaded: Set[str], subject: str) -> None:
    """`just_loaded` names the modules that Python has loaded for this one a moment ago."""
    if not _is_users(module):
        return
    _loaded_for.setdefault(module.__name__, set()).update(just_loaded)
    spec, known = _sources.get(module.__name__, (None, {}))
    known = known if spec is module.__spec__ else {}
    _sources[module.__name__] = module.__spec__, known
    modules = _with_its_imports(module)
    for used in modules:
        name, file = used.__name__, str(used.__file__)
        try:
            source = Path(file).read_bytes()
        except OSError:
            continue
        if name not in known and (name in just_loaded or not _differs_from(used, file, source)):
            known[name] = source
        if known.get(name) != source:
            names = [each.__name__ for each in reversed(modules)]
            message = (
                f"{subject}: {file} differs from what Python has loaded of it. Restart Python, "
                "or run: import importlib, sys; "
                f"[importlib.reload(sys.modules[name]) for name in {names}]"
            )
            raise InputError(printable(message))


def names_code(text: str) -> bool:
    """Whether the text has the form `module:name` or `file.py:name`, and is no file's path."""
    return re.search(r":[\w.]+$", text) is not None and not os.path.exists(text)


def import_named(kind: str, spec: str) -> Any:
    """What `module:name` or `file.py:name` names. The current folder comes first."""
    where, _, name = spec.rpartition(":")
    folder = Path(where).parent if where.endswith(".py") else Path()
    if str(folder.resolve()) not in sys.path[:1]:
        sys.path.insert(0, str(folder.resolve()))
    importlib.invalidate_caches()  # the file may be newer than Python's list of the folder
    loaded = set(sys.modules)
    try:
        module = importlib.import_module(Path(where).stem if where.endswith(".py") else where)
    except Exception as error:
        raise _unloadable(kind, spec, error) from error
    if where.endswith(".py") and Path(module.__file__ or "").resolve() != Path(where).resolve():
        raise InputError(f"{kind} {show(spec)}: its module's name is taken by {module.__file__}")
    refuse_edits(module, sys.modules.keys() - loaded, f"{kind} {show(spec)}")
    try:
        return functools.reduce(getattr, name.split("."), module)
    except Exception as error:
        raise _unloadable(kind, spec, error) from error


def _unloadable(kind: str, spec: str, error: Exception) -> InputError:
    cause = printable(f"{type(error).__name__}: {error}")
    return InputError(f"{kind} {show(spec)}: cannot be loaded: {cause}")
