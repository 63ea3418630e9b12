"""Getting a kernel's machine code: from the cache, from another process, or by compiling it."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core.event import Listener, install_listener

from escc_env.compiling.cache import KernelFolder
from escc_env.compiling.clock import on_the_clocks
from escc_env.support.waits import Notice

NOTICE = Notice(
    "Compiling escc-env for first use, which can take a minute. "
    "`escc compile` does this ahead of time."
)

_signatures: dict[object, tuple[Any, ...]] = {}
one_thread = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for numba's lock for ever.
    os.register_at_fork(
        before=one_thread.acquire,
        after_in_parent=one_thread.release,
        after_in_child=one_thread.release,
    )


@contextlib.contextmanager
def _ctrl_c_put_off() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C back until the end, a second press, or a call of the function that is yielded.

    At other moments it would be lost in a callback from LLVM, or leave numba's tables half filled.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield lambda: None
        return
    presses: list[Any] = []

    def let_through() -> None:
        if presses:
            handler(*presses.pop())

    def note(*press: Any) -> None:
        let_through()
        presses.append(press)

    signal.signal(signal.SIGINT, note)
    try:
        yield let_through
    finally:
        signal.signal(signal.SIGINT, handler)
        let_through()


class _BetweenPasses(Listener):  # type: ignore[misc]
    """Calls a function before each pass of the compiler in this thread."""

    def __init__(self, function: Callable[[], None]) -> None:
        self._function, self._thread = function, threading.get_ident()

    def on_start(self, event: object) -> None:
        if threading.get_ident() == self._thread:
            self._function()

    def on_end(self, event: object) -> None:
        pass


def machine_code(dispatcher: Any, folder: KernelFolder, signature: object, cached: bool) -> Any:
    """numba looks in the cache first, so whoever has waited for a turn then only loads."""
    with on_the_clocks(), one_thread, contextlib.ExitStack() as stack:
        if not cached:
            stack.enter_context(NOTICE.waiting())
            stack.enter_context(folder.turn(signature, NOTICE.say))
        let_ctrl_c_through = stack.enter_context(_ctrl_c_put_off())

        def attend() -> None:
            let_ctrl_c_through()
            NOTICE.check()

        with install_listener("numba:run_pass", _BetweenPasses(attend)):
            return dispatcher.compile(signature)


def _kind_of(value: Any) -> object:
    """All that numba's type of a value depends on."""
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return numba.typeof(value)


def code_for(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's code for such arguments. numba takes milliseconds to type a batch anew."""
    if (kinds := _kind_of(arguments)) not in _signatures:
        with on_the_clocks():
            _signatures[kinds] = tuple(map(numba.typeof, arguments))
    signature, folder = _signatures[kinds], kernel.folder
    cached = signature in kernel.signatures or folder.read(signature) is not None
    return machine_code(kernel, folder, signature, cached)  # type: ignore[no-any-return]
