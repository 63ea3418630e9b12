"""The decorators that compile a function. With `NUMBA_DISABLE_JIT=1` it stays plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from escc_env.compiling import numba_internals
from escc_env.compiling.sources import note_source

F = TypeVar("F", bound=Callable[..., Any])

COMPILED = not numba.config.DISABLE_JIT


def _compile(function: F, **options: object) -> F:
    note_source(function)
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and checks no bounds."""
    if not COMPILED:  # compiled code overflows and divides by zero without a word, and relies on it
        return np.errstate(all="ignore")(function)
    compiled = _compile(function, nogil=True, **numba_internals.KERNEL_OPTIONS)
    numba_internals.keep_machine_code(compiled)
    return compiled


def helper(function: F) -> F:
    """Compile a function that only compiled code may call."""
    return _compile(function, **numba_internals.HELPER_OPTIONS)


def inline(function: F) -> F:
    """Compile a short helper into its callers."""
    return _compile(function, forceinline=True, **numba_internals.HELPER_OPTIONS)


def macro(function: F) -> F:
    """Paste a helper into its callers before typing, so that it can return rows of a table."""
    return _compile(function, inline="always", **numba_internals.HELPER_OPTIONS)


def bind(function: F, *arguments: object) -> F:
    """A kernel's machine code for arguments of exactly these types, without the type dispatch."""
    if not COMPILED:
        return function
    dispatcher: Any = function
    return cast(F, dispatcher.compile(tuple(numba.typeof(value) for value in arguments)))
