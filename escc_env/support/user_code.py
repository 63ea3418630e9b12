"""Finding a user's function or class by name."""

import functools
import importlib
import os
import re
import sys
from pathlib import Path
from typing import Any

from escc_env.support.edits import refuse_edits
from escc_env.support.errors import InputError, printable, show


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
