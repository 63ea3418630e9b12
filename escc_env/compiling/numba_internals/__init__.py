"""Every use of numba beyond its documented API. `pyproject.toml` bounds its version for these."""

from collections.abc import Callable
from typing import Any

from escc_env.compiling.cache import KernelFolder
from escc_env.compiling.numba_internals import pipeline

# Reference counting (_nrt) would cost more than the physics. Without it compiled code cannot
# allocate, so callers hand in every array, scratch space included.
_OPTIONS: dict[str, object] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": pipeline.Compiler,
}
KERNEL_OPTIONS = _OPTIONS | {"forceinline": False}
HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}


def keep_machine_code(kernel: Any, code_for: Callable[..., Any]) -> None:
    """Use our cache. Where numba has no code for a call's types, it asks `code_for`."""
    kernel.folder = KernelFolder(kernel.py_func)
    kernel._cache, kernel._compile_for_args = pipeline.UnitCache(kernel.folder), code_for


def share_machine_code(helper: Any) -> None:
    """Keep a helper's code too, for the kernels that later processes compile."""
    helper._cache = pipeline.HelperCache(KernelFolder(helper.py_func))
