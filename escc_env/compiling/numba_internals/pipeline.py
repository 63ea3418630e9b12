"""The passes that compile one of our functions, and the form in which the result is stored."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba import _dynfunc
from numba.core import compiler, funcdesc, ir_utils, ssa, typed_passes, typing, untyped_passes
from numba.core.caching import NullCache
from numba.core.compiler_machinery import LoweringPass, PassManager, register_pass
from numba.core.serialize import dumps

from escc_env.compiling.cache import KernelFolder, source_digest
from escc_env.compiling.numba_internals.inference import Inference
from escc_env.compiling.numba_internals.layouts import spelled_out
from escc_env.compiling.numba_internals.linking import Unit
from escc_env.compiling.numba_internals.lowering import Lower
from escc_env.compiling.numba_internals.target import Target
from escc_env.support.garbage import without_garbage_collection

_inference = functools.cache(Inference.beside)


def _mangler(state: Any) -> Callable[..., str]:
    """Short symbols, which two processes share only if they compile the same code."""
    made_of = repr(spelled_out(state.args)).encode()
    if not state.flags.forceinline:  # an inlined function's symbol never leaves its callers
        made_of += source_digest(state.func_id.modname)
    tag = f"x{hashlib.sha256(made_of).hexdigest()[:16]}"
    return lambda name, *_, **__: state.targetctx.mangler(name, (), abi_tags=[tag])


def _result(
    context: Any, unit: Unit, function: Any, env: Any, signature: Any, for_python: bool
) -> Any:
    """What a dispatcher keeps. A helper's code is not loaded until a kernel needs it."""
    if for_python:
        entry = context.get_executable(unit, function, env)
    else:
        entry = _dynfunc.make_function(function.lookup_module(), function.qualname, "", 0, env, ())
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=entry,
        library=unit,
        signature=signature,
        objectmode=False,
        lifted=(),
        fndesc=function,
        environment=env,
        metadata={"for_python": for_python},
    )


def _infer_types(state: Any) -> None:
    """As passes of numba's, each of these would work out the variables' lives once more."""
    state.func_ir = code = ssa.reconstruct_ssa(state.func_ir)
    code._definitions = ir_utils.build_definitions(code.blocks)
    typed_passes.NopythonTypeInference().run_pass(state)
    typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
    code.blocks = ir_utils.rename_labels(code.blocks)  # each after those that lead to it


def _translate(state: Any) -> Any:
    code, flags, context = state.func_ir, state.flags, state.targetctx
    for_python, unit = not flags.no_cpython_wrapper, Unit(context.codegen())
    function = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        code,
        state.typemap,
        state.return_type,
        state.calltypes,
        mangler=_mangler(state),
        inline=flags.forceinline,
        noalias=False,
        abi_tags=(),
    )
    symbols = [function.mangled_name]
    with context.push_code_library(unit):
        lower = Lower(context, unit, function, code, metadata=state.metadata)
        lower.lower()
        if for_python:
            lower.create_cpython_wrapper(flags.release_gil)
            symbols += [function.llvm_cpython_wrapper_name, function.env_name]
    if not flags.forceinline:
        unit.translate(symbols)
    function.typemap = function.calltypes = None
    signature = typing.signature(state.return_type, *state.args)
    result = _result(context, unit, function, lower.env, signature, for_python)
    context.insert_user_function(result.entry_point, function, [unit])
    return result


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypeAndTranslate(LoweringPass):  # type: ignore[misc]
    _name = "escc_type_and_translate"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _infer_types(state)
        state.cr = _translate(state)
        return True


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.InlineInlinables,
    _TypeAndTranslate,
)
"""numba's others are for closures, array expressions, generators and `literal_unroll`."""


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        passes = PassManager("escc")
        for one in _PASSES:
            passes.add_pass(one, one.name())
        passes.finalize()
        return [passes]

    @without_garbage_collection()
    def compile_extra(self, func: Any) -> Any:
        state = self.state
        state.typingctx = inference = _inference(state.typingctx)
        state.targetctx = Target.beside(state.targetctx, inference)
        try:
            return super().compile_extra(func)
        finally:
            if not inference.callstack:  # other code may be compiled next, and change the answers
                inference.answers.clear()


class UnitCache(NullCache):  # type: ignore[misc]
    """numba's own cache is tied to the sources' paths, and must be writable to be read.

    A file holds the code of the callees too, so a kernel needs no other to run.
    """

    def __init__(self, folder: KernelFolder) -> None:
        self.folder = folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (code := self.folder.read(signature)) is None:
            return None
        context.refresh()
        objects, needs, *parts = pickle.loads(code)
        return _result(context, Unit(context.codegen(), objects, needs), *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        unit, for_python = compiled.library, compiled.metadata["for_python"]
        if not unit.has_dynamic_globals:  # addresses, which only hold in this process
            parts = compiled.fndesc, compiled.environment, compiled.signature, for_python
            self.folder.write(signature, dumps((unit.objects, unit.needs, *parts)))


class HelperCache(UnitCache):
    """A helper's module need not import the named tuples that it takes, so their fields count."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        return super().load_overload(spelled_out(signature), context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(spelled_out(signature), compiled)
