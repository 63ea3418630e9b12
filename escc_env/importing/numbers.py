"""Numbers as people write them."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from escc_env.importing.rows import Exact, Fault
from escc_env.importing.table import Table
from escc_env.support.aliases import Array

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"}
_PLAIN = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{group}' \u00a0\u202f\u2019]\d{{3}})++(?:[{mark}]\d*)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def to_number(cell: str, mark: str) -> float | None:
    """The value with this decimal mark; None if the cell is no such number."""
    if isinstance(cell, Exact):
        return float(cell)
    cell = cell.replace("\u2212", "-")
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def decimal_mark(cells: Iterable[str], delimiter: str, given: str | None) -> str | None:
    """The mark that some cell proves. None if there are only cells like 1,234 or 1.234.

    Outside a file separated by semicolons, 1.234 alone is taken for a decimal.
    """
    if given is not None:
        return given
    doubtful = False
    for cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, Exact):
            readable = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
            doubtful |= len(readable) == 2 and ("," in cell or delimiter == ";")
    return None if doubtful else "."


def read_number(cell: str, mark: str | None) -> float:
    """The cell's value, NaN if it is missing. Raises ValueError with the cause."""
    value = to_number(cell, mark or ".")
    if mark is None and value != to_number(cell, ","):
        raise ValueError(
            "could be a decimal or thousands; say which with --decimal . or --decimal ,"
        )
    if value is None and cell.casefold() in MISSING:
        return math.nan
    if value is None or math.isinf(value):
        raise ValueError(f"must be a number, with {mark or '.'!r} as the decimal mark")
    return value


def converted(convert: Callable[[Any], float], items: Iterable[Any], fault: Fault) -> Array:
    """A number for each item. A ValueError from `convert` becomes that item's fault."""
    values = []
    for n, item in enumerate(items):
        try:
            values.append(convert(item))
        except ValueError as error:
            raise fault(n, str(error)) from None
    return np.array(values)


class Numbers:
    """Reads a table's numeric columns, all with one decimal mark."""

    def __init__(self, table: Table, roles: Iterable[str]) -> None:
        cells = (cell for role in roles if role in table.columns for cell in table.cells(role))
        self.table, self.mark = table, decimal_mark(cells, table.delimiter, table.options.decimal)

    def read(
        self,
        role: str,
        bounds: tuple[float, float],
        unit: float | None = None,
        blanks: bool = False,
    ) -> Array:
        """The column in base units: from the header's unit, else `unit`, else as it stands."""
        scale, (low, high) = self.table.columns[role].scale or unit or 1.0, bounds

        def number(cell: str) -> float:
            value = read_number(cell, self.mark) * scale
            if not (low <= value <= high or (blanks and math.isnan(value))):
                raise ValueError(f"must be a number from {low / scale:g} to {high / scale:g}")
            return value

        return converted(number, self.table.cells(role), self.table.faults(role))
