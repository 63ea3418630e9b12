"""Running a kernel's source as plain Python: all of the call, or none of it, as in machine code."""

import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from escc_env.support.aliases import Array

UNDONE: Any = object()
"""The result of a call that was given up, and has left no trace."""
MOST_BYTES = 2**20
"""Arguments that are larger mean more work than Python should try."""

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class _OutOfTime(Exception):
    pass


# Python raises where machine code carries on, as with `math.log(0)` or a division by zero.
_GIVING_UP = (_OutOfTime, ArithmeticError, ValueError, IndexError)


def call_helper(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Every long loop calls helpers, so this is where a kernel notices that its time is up."""
    deadline = _deadline.get()
    if deadline is None:
        with np.errstate(all="ignore"):
            return function(*arguments)
    if time.perf_counter() > deadline:
        raise _OutOfTime
    return function(*arguments)


def leaves(value: object) -> Iterator[object]:
    if isinstance(value, tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def _as_from_machine_code(result: object) -> object:
    if isinstance(result, tuple):
        return tuple(map(_as_from_machine_code, result))
    return result.item() if isinstance(result, np.number | np.bool_) else result


def _restore(saved: list[tuple[Array, Array]]) -> None:
    for array, before in saved:
        array[...] = before


def attempt(function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> Any:
    """The result, or `UNDONE`. Any exception, Ctrl-C too, leaves the arguments as they were."""
    values = [*leaves(arguments)]
    arrays = [leaf for leaf in values if isinstance(leaf, np.ndarray)]
    unchanging = (int, float, np.number, np.bool_, type(None))
    if len(arrays) + sum(isinstance(leaf, unchanging) for leaf in values) < len(values):
        return UNDONE
    if sum(array.nbytes for array in arrays) > MOST_BYTES:
        return UNDONE
    saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
    outer = _deadline.get()
    try:
        try:
            _deadline.set(time.perf_counter() + seconds)
            with np.errstate(all="ignore"):
                return _as_from_machine_code(function(*arguments))
        except _GIVING_UP:
            _restore(saved)
            return UNDONE
    except BaseException:  # which may have come during the restoring above
        _restore(saved)
        raise
    finally:
        _deadline.set(outer)
