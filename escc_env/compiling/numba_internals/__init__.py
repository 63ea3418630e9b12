"""Every use of numba beyond its documented API. Check this folder when numba is upgraded.

Without these hooks the results are the same: a step is slower, or compiling is. So nothing private
is imported until it is known to be needed.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numba

from escc_env.compiling.cache_folders import KernelFolder

_NEWEST_TESTED = (0, 68)
OWN_PIPELINE: bool = numba.version_info.short <= _NEWEST_TESTED
"""If not, numba compiles in its own way, which takes several times as long."""


@functools.cache
def _cache_class() -> Any:
    if OWN_PIPELINE:
        return pipeline.UnitCache
    try:
        from escc_env.compiling.numba_internals.cache import CheckedCache
    except (ImportError, AttributeError):
        warnings.warn(
            f"numba {numba.__version__} is untested and its cache has changed, so each process "
            f"compiles anew; numba {'.'.join(map(str, _NEWEST_TESTED))} avoids that",
            stacklevel=1,
        )
        return None
    return CheckedCache


def keep_machine_code(dispatcher: Any, folder: KernelFolder) -> None:
    if (cache := _cache_class()) is not None:
        dispatcher._cache = cache(folder)


def share_machine_code(helper: Any) -> None:
    """Keep a helper's code too, for the kernels that later processes compile."""
    if OWN_PIPELINE:
        helper._cache = pipeline.HelperCache(KernelFolder(helper.py_func))


def divert_first_calls(dispatcher: Any, function_for: Callable[..., Any]) -> None:
    """Where numba has no code for a call's types, let it ask `function_for` what to call."""
    dispatcher._compile_for_args = function_for


# Reference counting (_nrt) would cost more than the physics. Without it compiled code cannot
# allocate, so callers hand in every array, scratch space included.
_OPTIONS: dict[str, object] = {"_nrt": False, "no_cfunc_wrapper": True}
if OWN_PIPELINE:
    from escc_env.compiling.numba_internals import pipeline

    _OPTIONS["pipeline_class"] = pipeline.Compiler
KERNEL_OPTIONS = _OPTIONS | {"forceinline": False}
HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}
