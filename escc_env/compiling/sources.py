"""A digest of everything that a kernel's machine code is made from.

numba only notices edits to a function's own file, so it would keep stale callees and constants.
"""

import enum
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

_CONSTANT = (int, float, tuple, np.generic, np.dtype)
_PLUMBING = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_sources: dict[str, bytes] = {}


def note_source(function: Callable[..., Any]) -> None:
    """Read a compiled function's file as it is imported: it may be edited before it is compiled."""
    path = Path(function.__globals__.get("__file__", ""))
    _sources[function.__module__] = path.read_bytes() if path.is_file() else b""


def _ingredients(module: str, seen: set[str]) -> Iterator[bytes]:
    """A module's source and constants, and those of the modules whose code it can call."""
    seen.add(module)
    yield _sources.get(module, b"")
    for name, value in sorted(vars(sys.modules[module]).items()):
        if isinstance(value, enum.EnumType):
            yield repr(value.__members__).encode()
        elif isinstance(value, _CONSTANT) and not name.startswith("__"):
            yield f"{name}={value!r}".encode()
        elif isinstance(value, ModuleType) or hasattr(value, "py_func"):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if home not in seen and (home in _sources or home.startswith("escc_")):
                yield from _ingredients(home, seen)


def source_digest(module: str) -> bytes:
    return hashlib.sha256(b"\0".join([_PLUMBING, *_ingredients(module, set())])).digest()
