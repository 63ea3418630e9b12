"""From typed code to LLVM's, in few instructions. What has no short form here is left to numba.

numba copies an array's descriptor to the stack for each access, and keeps each variable there.
Writing that, parsing it and optimising it away again would take most of the time to compile.
"""

import collections
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors, lowering, types
from numba.core import ir as numba_ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.np.arrayobj import load_item, store_item

from escc_env.compiling.numba_internals.layouts import (
    MODELS,
    WORD,
    Contiguous,
    is_bundle,
    is_contiguous,
    mark,
)
from escc_env.compiling.numba_internals.slots import function_in_slot, is_optional


def _set_once(blocks: dict[int, Any]) -> set[str]:
    """The variables that are set in one place, which lies on every path to their uses."""
    setters = collections.defaultdict(list)
    for label, block in blocks.items():
        for assignment in block.find_insts(numba_ir.Assign):
            setters[assignment.target.name].append(label)
    names = {name for name, labels in setters.items() if len(labels) == 1}
    dominators = compute_cfg_from_blocks(blocks).dominators()
    for label, used in compute_use_defs(blocks).usemap.items():
        before = {earlier for earlier in dominators.get(label, ()) if earlier < label}
        names -= {name for name in used & names if setters[name][0] not in before}
    return names


class Lower(lowering.Lower):  # type: ignore[misc]
    """Lowers one function. With no reference counts, variables need no care when they die."""

    def init(self) -> None:
        self.registers: dict[str, Any] = dict.fromkeys(_set_once(self.func_ir.blocks))
        self.jumps_back: list[Any] = []

    def pre_block(self, block: Any) -> None:
        pass

    def post_lower(self) -> None:
        super().post_lower()
        self._limit_unrolling()
        for block in self.function.blocks:
            for instruction in block.instructions:
                if isinstance(instruction, ir.StoreInstr) and not instruction.metadata:
                    mark(instruction, "data")
        for kind, argument in zip(self.fndesc.argtypes, self.fnargs):
            if is_bundle(kind):  # so that loads from it may move out of loops
                layout, promises = argument.type.pointee, argument.attributes
                promises.align = self.context.get_abi_alignment(layout)
                promises.dereferenceable = self.context.get_abi_sizeof(layout)

    def _limit_unrolling(self) -> None:
        """Only loops of a known length gain from it, and it takes long."""
        hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        loops: dict[Any, Any] = {}
        for jump in self.jumps_back:
            target = jump.operands[0]
            if target not in loops:
                loops[target] = loop = self.module.add_metadata([target.name, hint])
                loop.operands = (loop, hint)  # LLVM wants a loop's node to name itself
            jump.set_metadata("llvm.loop", loops[target])

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        last = block.terminator
        if isinstance(last, numba_ir.Jump) and self.blkmap[last.target].is_terminated:
            self.jumps_back.append(self.builder.block.terminator)

    # Variables

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            if is_bundle(self.typeof(name)):  # a loop could overwrite the one that it still holds
                message = f"'{name}' is a named tuple of arrays, and may be set in one place only"
                raise errors.UnsupportedError(message, loc=self.loc)
            self.varmap[name] = self.alloca(name, self.typeof(name))
        return self.varmap[name]

    def _whole(self, value: Any) -> Any:
        return value.descriptor(self.builder) if isinstance(value, Contiguous) else value

    def _held(self, name: str) -> Any:
        if name in self.registers:
            return self.registers[name]
        return self.builder.load(self.getvar(name))

    def loadvar(self, name: str) -> Any:
        return self._whole(self._held(name))

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self.registers:
            self.registers[name] = value
        else:
            self.builder.store(self._whole(value), self.getvar(name))

    def _cast(self, value: Any, kind: Any, wanted: Any) -> Any:
        if kind == wanted:
            return value
        return self.context.cast(self.builder, self._whole(value), kind, wanted)

    def _load_as(self, variable: Any, wanted: Any) -> Any:
        return self._cast(self._held(variable.name), self.typeof(variable.name), wanted)

    def lower_assign(self, ty: Any, inst: Any) -> Any:
        if isinstance(inst.value, numba_ir.Var):
            return self._load_as(inst.value, ty)
        if isinstance(ty, types.Dispatcher):  # called by symbol, so its address is of no use
            return self.context.get_dummy_value()
        return super().lower_assign(ty, inst)

    # Arrays

    def _array(self, variable: Any) -> Contiguous:
        return Contiguous.of(self.builder, self.typeof(variable.name), self._held(variable.name))

    def _nested(self, row: Any, column: str) -> Contiguous:
        """An array that is a column of a row."""
        record, row_kind = self.loadvar(row.name), self.typeof(row.name)
        kind, offset = row_kind.typeof(column), row_kind.offset(column)
        item = self.context.get_data_type(kind.dtype)
        data = cgutils.get_record_member(self.builder, record, offset, item)
        return Contiguous(kind, data, [WORD(length) for length in kind.shape])

    def _indices(self, array: Any, index: Any) -> list[Any]:
        """The indices of an access by integers to a contiguous array. Of any other, none."""
        if not is_contiguous(self.typeof(array.name)) or self.context.enable_boundscheck:
            return []
        kind = self.typeof(index.name)
        kinds = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        if not all(isinstance(one, types.Integer) and one.signed for one in kinds):
            return []
        value = self.loadvar(index.name)
        values = [value] if kinds == [kind] else cgutils.unpack_tuple(self.builder, value)
        return [self._cast(one, its_kind, types.intp) for one, its_kind in zip(values, kinds)]

    def _item(self, array: Contiguous, indices: list[Any], wanted: Any) -> Any:
        """An element, or a view of a row."""
        address, shape = array.address(self.builder, indices), array.shape[len(indices) :]
        if shape:
            kind = array.kind.copy(ndim=len(shape))
            return self._cast(Contiguous(kind, address, shape), kind, wanted)
        item = load_item(self.context, self.builder, array.kind, address)
        return self._cast(item, array.kind.dtype, wanted)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kind, indices = self.typeof(target_var.name), self._indices(target_var, index_var)
        if not indices or len(indices) < kind.ndim:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        given = signature.args[2]
        value = self._cast(self._load_as(value_var, given), given, kind.dtype)
        address = self._array(target_var).address(self.builder, indices)
        return store_item(self.context, self.builder, kind, value, address)

    # Loops over a range of step 1, plain enough for LLVM to see that no index is negative

    def _pack(self, kind: Any, *members: Any) -> Any:
        value = MODELS[kind].get_value_type()(None)
        for index, member in enumerate(members):
            value = self.builder.insert_value(value, member, index)
        return value

    def _range(self, kind: Any, *ends: Any) -> Any:
        start, stop = (WORD(0), *ends)[-2:]
        value = self._pack(kind, start, stop, WORD(1))
        value.ends = start, stop
        return value

    def _begin(self, kind: Any, start: Any, stop: Any) -> Any:
        """numba's iterator in full, since numba's code takes over if it is kept on the stack."""
        counter = cgutils.alloca_once_value(self.builder, start)
        left = cgutils.alloca_once_value(self.builder, self.builder.sub(stop, start))
        iterator = self._pack(kind, counter, stop, WORD(1), left)
        iterator.ends = counter, stop
        return iterator

    def _next(self, kind: Any, counter: Any, stop: Any) -> Any:
        index = self.builder.load(counter)
        self.builder.store(self.builder.add(index, WORD(1), flags=["nsw"]), counter)
        return self._pack(kind, index, self.builder.icmp_signed("<", index, stop))

    # Expressions

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("getattr", "static_getitem"):
            kind = self.typeof(expr.value.name)
            if is_bundle(kind):
                index = kind.fields.index(expr.attr) if expr.op == "getattr" else expr.index
                field = MODELS[kind].field(self.builder, self.loadvar(expr.value.name), index)
                return self._cast(field, kind[index], resty)
            if isinstance(kind, types.Record) and expr.op == "getattr" and is_contiguous(resty):
                return self._cast(
                    self._nested(expr.value, expr.attr), kind.typeof(expr.attr), resty
                )
            if is_contiguous(kind) and expr.op == "getattr" and expr.attr == "shape":
                return cgutils.pack_array(self.builder, self._array(expr.value).shape, WORD)
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if index is not None and (indices := self._indices(expr.value, index)):
                return self._item(self._array(expr.value), indices, resty)
        if expr.op in ("getiter", "iternext"):
            ends = getattr(self.registers.get(expr.value.name), "ends", None)
            if ends is not None:
                return (self._begin if expr.op == "getiter" else self._next)(resty, *ends)
        return super().lower_expr(resty, expr)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op in (operator.pow, operator.ipow):  # a constant exponent has code of its own
            return super().lower_binop(resty, expr, op)
        inference, signature = self.context.typing_context, self.fndesc.calltypes[expr]
        function = inference.resolve_value_type(op)
        chosen = inference.resolve_function_type(function, signature.args, {})
        sides = map(self._whole, map(self._load_as, (expr.lhs, expr.rhs), signature.args))
        result = self.context.get_function(function, chosen)(self.builder, list(sides))
        return self._cast(result, signature.return_type, resty)

    def _function_of(self, kind: Any, signature: Any) -> Any:
        if is_optional(kind):
            return function_in_slot(self, kind.dispatcher, signature)
        callee = kind.dispatcher.overloads[signature.args]
        self.library.add_linking_library(callee.library)
        return self.context.declare_function(self.module, callee.fndesc)

    def _call_compiled(self, function: Any, signature: Any, values: Any) -> Any:
        builder = self.builder
        arguments = self.context.get_arg_packer(signature.args).as_arguments(builder, values)
        with builder.goto_entry_block():
            result = builder.alloca(function.type.pointee.args[0].pointee)
        exception = self.function.args[1]  # where our own caller will look for one
        status = builder.call(function, [result, exception, *arguments])
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, status.type(0))):
            builder.ret(status)
        return self.context.get_returned_value(builder, signature.return_type, builder.load(result))

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        builtin, result = getattr(fnty, "typing_key", None), signature.return_type
        if builtin is len and expr.args and is_contiguous(self.typeof(expr.args[0].name)):
            return self._array(expr.args[0]).shape[0]
        if builtin is range and result == types.range_state64_type:
            if len(expr.args) == len(signature.args) < 3:
                return self._range(result, *[self._load_as(end, types.int64) for end in expr.args])
        if isinstance(fnty, types.Dispatcher) and not isinstance(result, types.Optional):
            values = self.fold_call_args(fnty, signature, expr.args, expr.vararg, expr.kws)
            return self._call_compiled(self._function_of(fnty, signature), signature, values)
        return super()._lower_call_normal(fnty, expr, signature)
