"""Every use of numba beyond its documented API. Check this file when numba is upgraded.

Without these hooks the results are the same: a step is slower, or compiling is.
"""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from escc_env.compiling import cache_folders
from escc_env.support.garbage import without_garbage_collection

_NEWEST_TESTED = (0, 68)
_CACHE_FAULTS = (OSError, RuntimeError)  # the second: no home folder, or numba found none to write


class _CheckedCache(NullCache):  # type: ignore[misc]
    """numba's cache, in a folder that is locked and checked. If that fails, there is no cache."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @functools.cached_property
    def folder(self) -> Path:
        return cache_folders.folder_for(self.function.__module__, self.function.__name__)

    def _numbas(self) -> Any:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self.folder)
        try:
            cache = FunctionCache(self.function)
        finally:
            numba.config.CACHE_DIR = users_folder
        return cache if Path(cache.cache_path).is_relative_to(self.folder) else NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(*_CACHE_FAULTS), cache_folders.opened(self.folder):
            return self._numbas().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS), cache_folders.opened(self.folder):
            self._numbas().save_overload(signature, compiled)
            cache_folders.seal(self.folder)


def keep_machine_code(dispatcher: Any) -> None:
    dispatcher._cache = _CheckedCache(dispatcher.py_func)


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, left for the kernel that links it to optimise and turn into machine code.

    numba would do both for each helper, with all its callees, which doubles the time to compile.
    """

    def add_ir_module(self, module: Any) -> None:
        # One huge function is slower. Say so before parsing: afterwards, the llvmlite of numba 0.60
        # puts the attribute on the return value, and LLVM aborts.
        for function in module.functions:
            ours = "escc_" in function.name and not function.is_declaration
            if ours and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: object) -> None:
        pass


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.catalogue = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, with its helpers private to it.

    LLVM may then drop the arguments that a helper does not read. A `World` alone is over 100 words.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.catalogue = _KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.catalogue.enable_object_caching()
        return super().define_pipelines()

    @without_garbage_collection()
    def compile_extra(self, function: Any) -> Any:
        return super().compile_extra(function)


# Reference counting (_nrt) would cost more than the physics. Without it compiled code cannot
# allocate, so callers hand in every array, scratch space included.
KERNEL_OPTIONS: dict[str, object] = {"_nrt": False, "no_cfunc_wrapper": True}
HELPER_OPTIONS = KERNEL_OPTIONS | {"no_cpython_wrapper": True}
if numba.version_info.short <= _NEWEST_TESTED:
    KERNEL_OPTIONS["pipeline_class"] = _KernelCompiler
    HELPER_OPTIONS["pipeline_class"] = _HelperCompiler
