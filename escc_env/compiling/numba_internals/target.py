"""numba's rules for the processor, changed to lay out bundles."""

import copy
from typing import Any

from numba.core import callconv, cgutils, cpu, pythonapi

from escc_env.compiling.numba_internals import layouts
from escc_env.compiling.numba_internals.layouts import MODELS, is_bundle, is_contiguous


class _Python(pythonapi.PythonAPI):  # type: ignore[misc]
    """Takes a kernel's arguments from Python, with one check for all the arrays of a bundle."""

    def _take(self, kind: Any, given: Any, scratch: dict[Any, Any]) -> tuple[Any, Any]:
        """The value, and whether the object was of another type."""
        builder = self.builder
        if is_bundle(kind):
            values, wrong = [], cgutils.false_bit
            for index, field in enumerate(kind.types):
                value, failed = self._take(field, self.tuple_getitem(given, index), scratch)
                values.append(value)
                wrong = builder.or_(wrong, failed)
            return MODELS[kind].make(builder, values), wrong
        if not is_contiguous(kind):
            native = super().to_native_value(kind, given)
            return native.value, native.is_error
        if kind not in scratch:
            scratch[kind] = cgutils.alloca_once(builder, MODELS[kind].get_value_type())
        status = self.numba_array_adaptor(given, builder.bitcast(scratch[kind], self.voidptr))
        array = builder.load(scratch[kind])
        size = builder.extract_value(array, layouts.ITEM_SIZE)
        other_size = builder.icmp_signed("!=", size, layouts.item_size(kind))
        return array, builder.or_(cgutils.is_not_null(builder, status), other_size)

    def to_native_value(self, typ: Any, obj: Any) -> Any:
        if not is_bundle(typ):
            return super().to_native_value(typ, obj)
        bundle, wrong = self._take(typ, obj, {})
        with cgutils.if_unlikely(self.builder, wrong):
            name = typ.instance_class.__name__
            self.err_set_string("PyExc_TypeError", f"a field of {name} has changed its type")
        return pythonapi.NativeValue(bundle, is_error=wrong)


class Target(cpu.CPUContext):  # type: ignore[misc]
    @classmethod
    def beside(cls, numbas: Any, inference: Any) -> "Target":
        """A context that shares the rules of numba's own, and leaves that one as it is."""
        ours = copy.copy(numbas)
        ours.__class__, ours.typing_context, ours.data_model_manager = cls, inference, MODELS
        return ours  # type: ignore[no-any-return]

    @property
    def call_conv(self) -> Any:
        return callconv.CPUCallConv(self)

    def get_python_api(self, builder: Any) -> Any:
        return _Python(self, builder)

    def make_tuple(self, builder: Any, typ: Any, values: Any) -> Any:
        if is_bundle(typ):
            return MODELS[typ].make(builder, values)
        return super().make_tuple(builder, typ, values)

    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        """numba asks for these all the time, and searches every registry twice to find none."""
        if isinstance(fn, str) and fn in ("__array__", "static_getitem", "static_setitem"):
            _firstcall = False
        return super().get_function(fn, sig, _firstcall)
