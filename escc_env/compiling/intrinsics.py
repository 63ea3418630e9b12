"""Processor operations that numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_INT = ir.IntType(32)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = cgutils.pointer_add(
            builder, _data(context, builder, array, arguments[0]), arguments[1], cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(1), _INT(3), _INT(1)])

    return types.void(array, types.intp), build


def _flat(_: Any, array: Any) -> Any:
    result = array.copy(ndim=1)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        populate_array(view, whole.data, [whole.nitems], [whole.itemsize], whole.itemsize, None)
        return view._getvalue()  # noqa: SLF001

    return (result(array), build) if array.layout == "C" else None


def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "seq_cst")

    return types.int64(array, types.intp, types.int64), build


fetch_add: Any = intrinsic(_fetch_add)
"""fetch_add(array, index, amount): add to an int64 atomically, and return its old value."""
prefetch: Any = intrinsic(_prefetch)
"""prefetch(array, offset): start loading the cache line this many bytes in. It never faults."""
flat: Any = intrinsic(_flat)
"""flat(array): `ravel` for code that cannot allocate."""
