"""How functions are compiled, and where the machine code is kept."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after the sources, or None.

    numba only notices edits to a function's own file, so it would keep stale callees.
    """
    digest = hashlib.sha256()
    for folder in sorted({Path(__file__).parents[1], package.parent}):
        for source in sorted(folder.rglob("*.py")):
            text = source.read_bytes()
            if b"@kernel" in text or b"@inline" in text or source.stem in ("state", "columns"):
                digest.update(text)
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        cache = Path(root or Path.home() / ".cache", "escc-env", digest.hexdigest()[:16])
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except (OSError, RuntimeError):
        return None
    return str(cache)


def _compile(function: F, **options: bool | str) -> F:
    folder = _cache_folder(Path(str(sys.modules[function.__module__].__file__)).parent)
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_folder
    try:
        # Reference counting (_nrt) would cost more than the physics. Without it compiled code
        # cannot allocate, so callers hand in every array, scratch space included.
        decorate = numba.njit(
            cache=folder is not None,
            error_model="numpy",
            _nrt=False,
            no_cfunc_wrapper=True,
            **options,
        )
        return cast(F, decorate(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def _widened(kind: Any) -> Any:
    plain = numba.types.unliteral(kind)
    return numba.int64 if isinstance(plain, numba.types.Integer) and plain.signed else plain


def _once_for_all_integers(function: F) -> F:
    """numba would compile a helper again for each integer width and each constant passed to it."""
    dispatcher: Any = function
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return function


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and checks no bounds."""
    return _compile(function, nogil=True)


def helper(function: F) -> F:
    """Compile a function that only compiled code may call, which halves its compile time."""
    return _once_for_all_integers(_compile(function, no_cpython_wrapper=True))


def inline(function: F) -> F:
    """Compile a short helper into its callers."""
    return _once_for_all_integers(_compile(function, no_cpython_wrapper=True, forceinline=True))


def macro(function: F) -> F:
    """Paste a helper into its callers before typing, so that it can return rows of a table."""
    return _compile(function, no_cpython_wrapper=True, inline="always")


def bind(function: F, *arguments: object) -> F:
    """A kernel's machine code for arguments of exactly these types, without the type dispatch."""
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(numba.typeof(value) for value in arguments)))
