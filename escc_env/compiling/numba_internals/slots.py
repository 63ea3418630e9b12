"""Calling an `only_with` helper through its slot, so that compiling the caller leaves it out."""

import functools
import hashlib
import sys
import typing
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, types

from escc_env.compiling.machine_code import machine_code
from escc_env.compiling.numba_internals.layouts import spelled_out
from escc_env.compiling.optional_code import add_slot

_KINDS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}


def is_optional(function: Any) -> bool:
    return isinstance(function, types.Dispatcher) and hasattr(function.dispatcher, "features")


def declared_result(dispatcher: Any) -> Any:
    """The type of what it returns, from its annotation."""
    declared = dispatcher.py_func.__annotations__["return"]
    if parts := typing.get_args(declared):
        return types.BaseTuple.from_types([_KINDS[part] for part in parts])
    return _KINDS[declared]


class Need(NamedTuple):
    """An optional helper, and the types that it is called with. It is stored with its caller."""

    module: str
    name: str
    arguments: tuple[Any, ...]

    @property
    def symbol(self) -> str:
        kinds = hashlib.sha256(repr(spelled_out(self.arguments)).encode()).hexdigest()[:16]
        return f"slot.{self.module}.{self.name}.{kinds}"

    def offer(self, symbol: str) -> None:
        dispatcher = getattr(sys.modules[self.module], self.name).compiled
        add_slot(symbol, dispatcher.features, functools.partial(self._link, dispatcher))

    def _link(self, dispatcher: Any) -> int:
        folder = dispatcher._cache.folder
        cached = folder.read(spelled_out(self.arguments)) is not None
        machine_code(dispatcher, folder, self.arguments, cached)
        result = dispatcher.overloads[self.arguments]
        if types.unliteral(found := result.signature.return_type) != declared_result(dispatcher):
            raise TypeError(f"{self.name}: returns {found}, which its annotation does not say")
        return int(result.library.get_pointer_to_function(result.fndesc.mangled_name))


def function_in_slot(lower: Any, dispatcher: Any, signature: Any) -> Any:
    """Write the code that reads the slot, and return the function that it holds."""
    builder, calls = lower.builder, lower.context.call_conv
    need = Need(dispatcher.py_func.__module__, dispatcher.py_func.__name__, signature.args)
    lower.library.needs[symbol := need.symbol] = need
    slot = lower.module.globals.get(symbol) or ir.GlobalVariable(
        lower.module, cgutils.voidptr_t, symbol
    )
    address = builder.load(slot)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
        features = " or ".join(sorted(dispatcher.features))
        message = f"{need.name} was reached, but nothing said that {features} is in use"
        calls.return_user_exc(builder, RuntimeError, (message,))
    kind = calls.get_function_type(signature.return_type, signature.args)
    return builder.bitcast(address, kind.as_pointer())
