"""Checks that turn users' array-likes into frozen arrays, or name what is wrong with them."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeGuard

import numpy as np

from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

Shape = tuple[int | None, ...]
_FLOAT, _SMALL = np.dtype(np.float64), 2**20


class Checked(NamedTuple):
    """An array that has passed its check, so that only its shape is looked at again."""

    array: Array


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def _fits(array: Array, shape: Shape) -> bool:
    found = array.shape
    if len(shape) > 2:
        return len(found) == len(shape) and all(n in (None, m) for n, m in zip(shape, found))
    return (
        len(found) == len(shape) and shape[0] in (None, found[0]) and shape[-1] in (None, found[-1])
    )


def is_sequence(value: object) -> TypeGuard[Sequence[Any]]:
    """Whether it serves as a list: any sequence or array, but no text."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def axes(value: Any) -> int:
    """How many axes an array-like has, going by its first entries."""
    if type(value) is np.ndarray:
        return value.ndim
    if type(value) is Checked:
        return value.array.ndim
    depth = 0
    while is_sequence(value) and not isinstance(value, np.ndarray) and depth < limits.MAX_NESTING:
        depth, value = depth + 1, value[0] if value else 0
    return depth + int(getattr(value, "ndim", 0))


def _shaped(name: str, value: object, shape: Shape, kinds: str, what: str) -> Array:
    try:
        array = value.array if type(value) is Checked else np.asarray(value)
    except (ValueError, OverflowError):
        raise InputError(f"{name}: its rows must all have the same length") from None
    if array.size == 0 and array.ndim < len(shape) and (shape[0] in (0, None)):
        array = np.zeros([size or 0 for size in shape])
    if array.size and array.dtype.kind not in kinds:
        raise InputError(f"{name}: must hold {what}, got {show(value)}")
    if not _fits(array, shape):
        sizes = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name}: must have shape ({sizes}), got {array.shape}")
    limits.check_memory(name, array.size * (1 if kinds == "b" else 8))
    return array


def require(name: str, array: Array, good: Array, rule: str) -> None:
    """Name the first entry that is not `good`."""
    if np.count_nonzero(good) < good.size:
        at = tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))
        raise InputError(f"{name}[{', '.join(map(str, at))}]: {rule}, got {array[at]}")


def _within(array: Array, low: float, high: float) -> bool:
    """On small arrays, `argmin` is several times as quick as `min`. Both pick a NaN."""
    return not array.size or low <= array.item(array.argmin()) <= array.item(array.argmax()) <= high


def floats(
    name: str, value: object, shape: Shape, bounds: tuple[float, float], also: float | None = None
) -> Array:
    """Numbers within `bounds`, or equal to `also`."""
    if type(value) is Checked:
        return value.array if _fits(value.array, shape) else _shaped(name, value, shape, "f", "")
    if (
        type(value) is np.ndarray
        and value.dtype is _FLOAT
        and value.size < _SMALL
        and _fits(value, shape)
    ):
        array = value.copy()  # the usual case, which a function of episodes meets each time
    else:
        array = _shaped(name, value, shape, "fiu", "numbers").astype(np.float64, order="C")
    if not _within(array, *bounds):
        good = (array >= bounds[0]) & (array <= bounds[1])
        rule = f"must be from {bounds[0]:g} to {bounds[1]:g}"
        if also is not None:
            good, rule = good | (array == also), f"{rule}, or {also:g}"
        require(name, array, good, rule)
    return frozen(array)


def integers(name: str, value: object, shape: Shape) -> Array:
    return frozen(np.array(_shaped(name, value, shape, "iu", "whole numbers"), np.int64))


@functools.lru_cache(maxsize=1024)
def _all_true(shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.True_, shape)


def booleans(name: str, value: object, shape: tuple[int] | tuple[int, int]) -> Array:
    """Truth values; all true if `value` is None."""
    if value is None:
        return _all_true(shape)
    array = _shaped(name, value, shape, "b", "booleans")
    return array if type(value) is Checked else frozen(array.astype(np.bool_, order="C"))


def points(name: str, value: object, *counts: int | None) -> Array:
    """Points of x, y and perhaps z, in metres, along the last axis; z is filled in with 0."""
    array = floats(name, value, (*counts, None), limits.COORDINATE_M)
    given = array.shape[-1]
    if given == 3:
        return array
    if given != 2 and all(array.shape[:-1]):
        raise InputError(f"{name}: a position has 2 or 3 coordinates, got {given}")
    padded = np.zeros((*array.shape[:-1], 3))
    padded[..., :given] = array[..., :3]
    return frozen(padded)


def names(name: str, value: Sequence[str | None] | None, count: int) -> tuple[str | None, ...]:
    """One name or None for each of `count` things; empty if none has a name."""
    if value is None or len(value) == 0:
        return ()
    if len(value) != count or not all(n is None or isinstance(n, str) for n in value):
        raise InputError(f"{name}: must be {count} strings, got {show(value)}")
    return tuple(n and str(n) for n in value) if any(n is not None for n in value) else ()


def fields_of(value: object) -> dict[str, Any]:
    """A frozen value's constructor arguments: its attributes, less those derived from them."""
    return {name: field for name, field in vars(value).items() if not name.startswith("_")}


def is_columns(value: object) -> bool:
    """Whether this is a tuple of arrays."""
    return isinstance(value, tuple) and len(value) > 0 and isinstance(value[0], np.ndarray)


def _same(x: Any, y: Any) -> bool:
    if x is y:
        return True
    if is_columns(x) and is_columns(y):
        return all(map(np.array_equal, x, y))
    if isinstance(x, np.ndarray) or isinstance(y, np.ndarray):
        return np.array_equal(x, y)
    return bool(x == y)


def _own(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable and value.flags.owndata else np.array(value)
    if isinstance(value, tuple) and any(isinstance(part, np.ndarray | tuple) for part in value):
        return getattr(value, "_make", tuple)(map(_own, value))
    return value


class OwnsArrays:
    """Writes to its arrays. joblib and object stores unpickle them as read-only or shared."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _own(value) for name, value in state.items()})


class Frozen:
    """A value whose attributes are its constructor's arguments, and never change."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        own, others = fields_of(self), fields_of(other)
        return len(own) == len(others) and all(map(_same, own.values(), others.values()))

    def __hash__(self) -> int:
        return hash(tuple(v.shape for v in fields_of(self).values() if isinstance(v, np.ndarray)))

    def __deepcopy__(self, memo: object) -> Self:
        """Gymnasium copies an environment's arguments, which may be thousands of networks."""
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}
        )
