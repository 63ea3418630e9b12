"""Changes to numba's private compiler, for the versions that they were tested with."""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from escc_env.support.garbage import without_garbage_collection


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


class HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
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


class KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    @without_garbage_collection()
    def compile_extra(self, function: Any) -> Any:
        return super().compile_extra(function)
