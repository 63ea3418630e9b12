"""The decorators that compile a function. With `NUMBA_DISABLE_JIT=1` it stays plain Python."""

import functools
import linecache
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from escc_env.compiling import numba_internals
from escc_env.compiling.cache import note_source
from escc_env.compiling.machine_code import code_for

F = TypeVar("F", bound=Callable[..., Any])

COMPILED = not numba.config.DISABLE_JIT


def _compile(function: F, **options: object) -> F:
    note_source(function)
    return cast(F, numba.njit(error_model="numpy", **options)(function))


class _Helper:
    """To compiled code, the compiled function. A call from Python runs its source instead."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        self.compiled = cast(Any, _compile(function, **options, **numba_internals.HELPER_OPTIONS))
        self.py_func, self.targetoptions = function, self.compiled.targetoptions  # for macros
        if options.get("forceinline") is False:
            numba_internals.share_machine_code(self.compiled)
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: object) -> Any:
        with np.errstate(all="ignore"):
            return self.py_func(*arguments)


typeof_impl.register(_Helper)(lambda value, _: numba.typeof(value.compiled))


def _helper(function: F, **options: object) -> F:
    return cast(F, _Helper(function, **options)) if COMPILED else function


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and checks no bounds."""
    if not COMPILED:  # compiled code overflows and divides by zero without a word, and relies on it
        return np.errstate(all="ignore")(function)
    compiled: Any = _compile(function, nogil=True, **numba_internals.KERNEL_OPTIONS)
    numba_internals.keep_machine_code(compiled, functools.partial(code_for, compiled))
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function for compiled code to call. All its callers share one machine code."""
    return _helper(function, forceinline=False)  # unless told, numba does as for the caller


def only_with(*features: str) -> Callable[[F], F]:
    """A helper that is compiled only once `use` has been told of one of these features.

    Its callers test for that themselves. It takes no keywords, and returns numbers or None.
    """

    def decorate(function: F) -> F:
        optional: Any = helper(function)
        if COMPILED:
            optional.compiled.features = frozenset(features)
        return cast(F, optional)

    return decorate


def inline(function: F) -> F:
    """Compile a short helper into its callers, each of which optimises its own copy."""
    return _helper(function, forceinline=True)


def macro(function: F) -> F:
    """Paste a helper into its callers before typing, so that it can return rows of a table."""
    return _helper(function, inline="always")


def written(name: str, source: str, namespace: dict[str, Any]) -> Any:
    """A function of that module, from its source after the name.

    Compiled code cannot loop over the fields of a tuple, so such a loop writes the code instead.
    """
    text, file, made = f"def {name}{source}\n", f"<{name}>", dict[str, Any]()
    linecache.cache[file] = len(text), None, text.splitlines(True), file  # for debuggers
    exec(compile(text, file, "exec"), namespace, made)
    return made[name]


def of_fixed_types(function: F) -> F:
    """For a kernel whose arguments always have the same types. It is bound at its first call."""
    bound: list[Callable[..., Any]] = []

    def call(*arguments: object) -> Any:
        if not bound:
            bound.append(bind(function, *arguments))
        return bound[0](*arguments)

    return cast(F, call)


def bind(function: Callable[..., Any], *arguments: object) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types, without the type dispatch."""
    return code_for(function, *arguments) if COMPILED else function
