"""The way in to every use of numba beyond its documented API. Check them when numba is upgraded.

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


@functools.cache
def _cache_class() -> Any:
    try:
        from escc_env.compiling.numba_cache import CheckedCache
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


def divert_first_calls(dispatcher: Any, function_for: Callable[..., Any]) -> None:
    """Where numba has no code for a call's types, let it ask `function_for` what to call."""
    dispatcher._compile_for_args = function_for


# Reference counting (_nrt) would cost more than the physics. Without it compiled code cannot
# allocate, so callers hand in every array, scratch space included.
KERNEL_OPTIONS: dict[str, object] = {"_nrt": False, "no_cfunc_wrapper": True}
HELPER_OPTIONS = KERNEL_OPTIONS | {"no_cpython_wrapper": True}
if numba.version_info.short <= _NEWEST_TESTED:
    from escc_env.compiling.numba_pipelines import HelperCompiler, KernelCompiler

    KERNEL_OPTIONS["pipeline_class"] = KernelCompiler
    HELPER_OPTIONS["pipeline_class"] = HelperCompiler
