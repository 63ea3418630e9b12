"""Machine code for each kernel and each helper by itself. They call each other by symbol.

numba would copy every callee into each caller, and optimise and translate it there once more.
"""

from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm
from numba.core import config

from escc_env.compiling.numba_internals.slots import Need

_loaded: set[str] = set()
"""The symbols of the units that this process has loaded."""


def _optimise(module: Any, machine: Any) -> None:
    level = min(config.OPT, 2)
    if hasattr(llvm, "create_pass_manager_builder"):  # until llvmlite 0.44
        builder, passes = llvm.create_pass_manager_builder(), llvm.create_module_pass_manager()
        builder.opt_level, builder.loop_vectorize, builder.inlining_threshold = level, True, 225
        machine.add_analysis_passes(passes)
        builder.populate(passes)
        passes.run(module)
    else:
        options = llvm.create_pipeline_tuning_options(speed_level=level)
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)


class Unit:
    """One function's code, in the place of numba's `CodeLibrary`."""

    recorded_timings = None

    def __init__(
        self,
        codegen: Any,
        objects: dict[str, bytes] | None = None,
        needs: dict[str, Need] | None = None,
    ) -> None:
        self.codegen = codegen
        self.objects = objects or {}
        """By symbol, the machine code of this function and of all that it calls."""
        self.needs = needs or {}
        """By the symbols of their slots, the optional helpers that this code calls."""
        self.has_dynamic_globals = False
        """Whether the code holds addresses of this process, and so cannot be kept."""
        self._reload_init: set[object] = set()
        self._module: Any = None
        self._callees: dict[Any, None] = {}

    def create_ir_module(self, name: str) -> Any:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: Any) -> None:
        parsed = llvm.parse_assembly(str(module))
        parsed.verify()
        if self._module is None:
            self._module = parsed
        else:
            self._module.link_in(parsed)

    def add_linking_library(self, library: Any) -> None:
        self._callees[library] = None

    def _reached(self, found: dict[Any, None]) -> Iterable[Any]:
        """The callees, and those of the ones that are compiled into this function."""
        for callee in self._callees:
            if callee not in found:
                found[callee] = None
                if isinstance(callee, Unit) and not callee.objects:
                    callee._reached(found)
        return found

    def translate(self, symbols: list[str]) -> None:
        """Make the machine code, which offers `symbols`. Without this, callers inline the unit."""
        module = self._module
        objects: dict[str, bytes] = {}
        # numba's own functions come last, since LLVM links only those that are called by then.
        for callee in sorted(self._reached({}), key=lambda callee: not isinstance(callee, Unit)):
            if not isinstance(callee, Unit):
                module.link_in(callee._get_module_for_linking(), preserve=True)
                continue
            self.needs |= callee.needs
            if callee.objects:
                objects |= callee.objects
                self.has_dynamic_globals |= callee.has_dynamic_globals
            else:
                module.link_in(callee._module, preserve=True)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name not in symbols:
                value.linkage = "internal"
        _optimise(module, self.codegen._tm)
        names = (value.name for value in module.global_variables)
        self.has_dynamic_globals |= any(name.startswith("numba.dynamic.globals") for name in names)
        self.objects = objects | {symbols[0]: self.codegen._tm.emit_object(module)}
        self._module, self._callees = None, {}

    def get_pointer_to_function(self, name: str) -> int:
        for symbol, need in self.needs.items():
            need.offer(symbol)
        engine = self.codegen._engine._ee
        for symbol, code in self.objects.items():
            if symbol not in _loaded:
                engine.add_object_file(llvm.ObjectFileRef.from_data(code))
                _loaded.add(symbol)
        engine.finalize_object()
        return int(engine.get_function_address(name))
