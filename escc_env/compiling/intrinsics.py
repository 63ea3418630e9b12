"""Processor operations that numba does not offer, each with a plain Python form."""

import ctypes
import threading
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from escc_env.support.aliases import Array

_INT, _ADDRESS = ir.IntType(32), ir.IntType(8).as_pointer()
_adding = threading.Lock()


def prefetch(address: int) -> None:
    """Start loading the cache line at this address. It never faults."""


def fetch_add(counters: Array, index: int, amount: int) -> int:
    """Add to an int64 atomically, and return its old value."""
    with _adding:
        counters[index] += amount
        return int(counters[index]) - amount


def copy_bytes(start: int, end: int, size: int) -> None:
    """From one address to another. The two ranges must not overlap."""
    ctypes.memmove(int(end), int(start), int(size))


def _emit_copy(_: Any, builder: Any, signature: Any, arguments: Any) -> None:
    start, end = (builder.inttoptr(address, _ADDRESS) for address in arguments[:2])
    cgutils.raw_memcpy(builder, end, start, arguments[2], 1)


def _emit_prefetch(_: Any, builder: Any, signature: Any, arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, _INT, _INT, _INT])
    function = builder.module.declare_intrinsic("llvm.prefetch", [_ADDRESS], kind)
    builder.call(function, [builder.inttoptr(arguments[0], _ADDRESS), _INT(1), _INT(3), _INT(1)])


def _emit_fetch_add(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
    return builder.atomic_rmw("add", address, arguments[1], "seq_cst")


_prefetch = intrinsic(lambda _, address: (types.void(types.intp), _emit_prefetch))
_fetch_add = intrinsic(
    lambda _, address, amount: (types.int64(types.intp, types.int64), _emit_fetch_add)
)
overload(prefetch)(lambda address: lambda address: _prefetch(address))
overload(fetch_add)(
    lambda counters, index, amount: (
        lambda counters, index, amount: _fetch_add(counters[index:].ctypes.data, amount)
    )
)
_copy = intrinsic(lambda _, start, end, size: (types.void(*[types.intp] * 3), _emit_copy))
overload(copy_bytes)(lambda start, end, size: lambda start, end, size: _copy(start, end, size))
