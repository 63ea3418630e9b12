"""What a cell says: a number as people write it, or a name."""

import datetime
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas

from escc_env.importing.plane import Fault
from escc_env.support.aliases import Array
from escc_env.support.errors import show

Cell = str | float
"""A float was stored as one, so no decimal mark applies to it."""
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"}
_VALUE = re.compile(r"[-+\u2212]?([.,]?\d[-+\d.,:/ eTZ]*([AP]M|UTC)?|inf)|nan?|#?n/a|null", re.I)
_PLAIN = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d{1,3})?|[-+]?inf(inity)?", re.A | re.I)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}' \u00a0\u202f\u2019]\d{{3}})++([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}


def as_cell(value: Any) -> Cell:
    """A value from a format that has types."""
    if pandas.isna(value) is True:
        return ""
    if isinstance(value, float):
        return float(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # JSON and NumPy can hold half a character, which no file could be written with.
    data = value if isinstance(value, bytes) else str(value).encode(errors="replace")
    return unicodedata.normalize("NFC", data.decode(errors="replace")).strip()


def text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_value(cell: Cell) -> bool:
    """A number or a time, or what programs write in place of one."""
    return _VALUE.fullmatch(text(cell)) is not None


def to_number(cell: Cell, mark: str) -> float | None:
    """The value with this decimal mark; None if the cell is no such number."""
    if isinstance(cell, float) or (mark == "." and _PLAIN.fullmatch(cell)):
        return float(cell)
    if _GROUPED[mark].fullmatch(cell := cell.replace("\u2212", "-")):
        cell = re.sub(rf"[^-+\d{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def decimal_mark(cells: Iterable[Cell], separator: str) -> str:
    """The mark that some cell proves, or none if there are only cells like 1,234.

    Outside a file separated by semicolons, 1.234 alone is taken for a decimal.
    """
    doubtful = False
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            readable = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
            doubtful |= len(readable) == 2 and ("," in cell or separator == ";")
    return "" if doubtful else "."


def read_number(cell: Cell, mark: str) -> float:
    """The cell's value, NaN if it is missing. Raises ValueError with the cause."""
    value = to_number(cell, mark or ".")
    if not mark and value != to_number(cell, ","):
        raise ValueError("could be a decimal or thousands; say which: --decimal . or --decimal ,")
    if value is None and not is_missing(cell):
        raise ValueError(f"must be a number, with {mark or '.'!r} as the decimal mark")
    return math.nan if value is None else value


def converted(cells: Array, convert: Callable[[Any], Any], fault: Fault) -> Array:
    """`convert` of each cell, called once for equal ones. Its ValueError becomes their fault."""
    codes, distinct = pandas.factorize(cells)
    values: list[Any] = []
    try:
        for cell in distinct:
            values.append(convert(cell))
    except ValueError as error:
        raise fault(int((codes == len(values)).argmax()), str(error)) from None
    return np.array(values, object if values and isinstance(values[0], str) else None)[codes]  # type: ignore[no-any-return]


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key that ignores letter case and puts 9 before 10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [(len(part) if n % 2 else 0, part) for n, part in enumerate(parts)]


def identity(cell: Cell) -> str:
    """Names are the same node if they differ only in case, or as 7, 07 and 7.0 do."""
    name = text(cell)
    whole = re.fullmatch(r"0*(\d+?)(?:[.,]0+)?", name) if len(name) < 40 else None
    return whole[1] if whole else unicodedata.normalize("NFKC", name).casefold()


def numbered(names: Sequence[str], notes: list[str]) -> list[str]:
    """With (1), (2) and so on after the names that repeat or are blank."""
    counts, last, distinct = Counter(map(identity, names)), Counter[str](), []
    for name in names:
        key, new = identity(name), name
        while (counts[key] > 1 or not name) and identity(new) in counts:
            last[key] += 1
            new = f"{name or 'unnamed'} ({last[key]})"
        distinct.append(new)
    if changed := [new for name, new in zip(names, distinct) if new != name]:
        notes.append(f"kept {len(changed)} repeated or blank names apart, as {show(changed[0])}")
    return distinct


def some(names: Sequence[str]) -> str:
    """For messages: the first dozen, in quotes."""
    return ", ".join(map(show, names[:12])) + f" and {len(names) - 12} more" * (len(names) > 12)
