"""When a kernel goes over from plain Python to machine code.

It does so as soon as the code is in the cache, whoever put it there. Until then it runs as Python,
and once that has cost a few seconds in all, it is compiled. Nothing runs in the background.
"""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np

from escc_env.compiling import as_python
from escc_env.compiling.cache_folders import KernelFolder
from escc_env.compiling.clock import is_timing, on_the_clocks
from escc_env.compiling.machine_code import machine_code

SWITCH = "ESCC_ALWAYS_COMPILE"
BUDGET_S = 3.0
"""Processor time that one kernel may spend as Python. On a busy machine, compiling is slow too."""

_at_once = ContextVar("at_once", default=False)
_signatures: dict[object, tuple[Any, ...]] = {}


@contextlib.contextmanager
def always_compiling() -> Iterator[None]:
    """Within this block, this thread runs no kernel as Python."""
    token = _at_once.set(True)
    try:
        yield
    finally:
        _at_once.reset(token)


def _kind_of(value: Any) -> object:
    """All that numba's type of a value depends on."""
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return numba.typeof(value)


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """numba takes milliseconds to type a batch, so the result is kept for its like."""
    kinds = _kind_of(arguments)
    if kinds not in _signatures:
        _signatures[kinds] = tuple(numba.typeof(value) for value in arguments)
    return _signatures[kinds]


class ChangeOver:
    """Serves the calls for which one kernel has no machine code yet."""

    def __init__(self, dispatcher: Any, heavy: bool) -> None:
        self.dispatcher, self.heavy = dispatcher, heavy
        self.folder = KernelFolder(dispatcher.py_func)
        self.python_s = 0.0

    def may_run_as_python(self) -> bool:
        switched = os.environ.get(SWITCH, "") not in ("", "0") or _at_once.get()
        return not (switched or self.heavy) and self.python_s < BUDGET_S

    def code_if_due(self, signature: tuple[Any, ...], needed: bool = False) -> Any:
        """The machine code, or None if Python should go on."""
        with on_the_clocks():
            at_hand = signature in self.dispatcher.signatures
            cached = at_hand or self.folder.read(signature) is not None
        if cached or needed or not self.may_run_as_python():
            return machine_code(self.dispatcher, self.folder, signature, cached)
        return None

    def run_as_python(self, signature: tuple[Any, ...], *arguments: Any) -> Any:
        """A call that Python cannot finish is undone, and made again in machine code."""
        started = time.thread_time()
        with on_the_clocks():
            left_s = BUDGET_S - self.python_s
            result = as_python.attempt(self.dispatcher.py_func, arguments, left_s)
        self.python_s += time.thread_time() - started
        if result is as_python.UNDONE:
            return self.code_if_due(signature, needed=True)(*arguments)
        return result

    def function_for(self, *arguments: Any) -> Any:
        """What to call with these arguments."""
        with on_the_clocks():
            signature = signature_of(arguments)
        code = self.code_if_due(signature, needed=is_timing())
        return code or functools.partial(self.run_as_python, signature)


class Binding:
    """`function` is a kernel for arguments of fixed types. Read it anew for each call.

    After the change-over it is the machine code itself, with no type dispatch before it.
    """

    __slots__ = ("_change_over", "_signature", "function")

    def __init__(self, kernel: Any, examples: tuple[Any, ...]) -> None:
        self.function: Callable[..., Any] = kernel
        if hasattr(kernel, "change_over"):
            self._change_over: ChangeOver = kernel.change_over
            self._signature = signature_of(examples)
            self.function = self._change_over.code_if_due(self._signature) or self._early_call

    def _early_call(self, *arguments: Any) -> Any:
        code = self._change_over.code_if_due(self._signature)
        if code is None:
            return self._change_over.run_as_python(self._signature, *arguments)
        self.function = code
        return code(*arguments)
