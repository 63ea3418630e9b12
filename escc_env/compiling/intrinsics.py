"""Processor operations that numba does not offer, each with a plain Python form."""

import threading
from typing import Any

from llvmlite import ir
from numba import types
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
