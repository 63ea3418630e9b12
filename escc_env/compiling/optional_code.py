"""Machine code for a feature is made or loaded only once this process has a use for the feature.

Its callers reach it through a slot, which holds its address. An empty slot raises an error.
"""

import ctypes
from collections.abc import Callable, Iterable
from typing import NamedTuple

import llvmlite.binding as llvm

from escc_env.compiling.machine_code import one_thread

EVERYTHING = "everything"


class _Slot(NamedTuple):
    features: frozenset[str]
    link: Callable[[], int]
    """Makes or loads the code, and returns its address."""
    address: ctypes.c_void_p


_in_use: set[str] = set()
_slots: dict[str, _Slot] = {}


def _fill(slot: _Slot) -> None:
    if not slot.address and not _in_use.isdisjoint(slot.features | {EVERYTHING}):
        slot.address.value = slot.link()


def in_use() -> frozenset[str]:
    return frozenset(_in_use)


def use(features: Iterable[str]) -> None:
    """Say so before compiled code meets these features. With none loaded yet, it costs nothing."""
    with one_thread:
        if new := set(features) - _in_use:
            try:
                _in_use.update(new)
                for slot in [*_slots.values()]:
                    _fill(slot)
            except BaseException:  # such as Ctrl-C, so the next call must try again
                _in_use.difference_update(new)
                raise


def add_slot(symbol: str, features: frozenset[str], link: Callable[[], int]) -> None:
    """For code that is about to be loaded, and needs this where any of the features is in use."""
    with one_thread:
        if symbol not in _slots:
            address = ctypes.c_void_p()
            llvm.add_symbol(symbol, ctypes.addressof(address))
            _slots[symbol] = _Slot(features, link, address)
        _fill(_slots[symbol])
