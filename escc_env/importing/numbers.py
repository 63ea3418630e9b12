"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from escc_env.importing.rows import Exact
from escc_env.importing.table import Table
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, unknown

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


def unit_size(kind: str, unit: str | None, units: Mapping[str, float]) -> float | None:
    if unit is not None and str(unit).lower() not in units:
        raise InputError(unknown(kind, unit, units))
    return None if unit is None else units[unit.lower()]


class Numbers:
    """Reads a table's numeric columns, all with one decimal mark."""

    def __init__(self, table: Table, roles: Iterable[str], decimal: str | None) -> None:
        cells = (cell for role in roles if role in table.columns for cell in table.cells(role))
        self.table, self.mark = table, decimal_mark(cells, table.delimiter, decimal)

    def read(
        self,
        role: str,
        bounds: tuple[float, float],
        unit: float | None = None,
        blanks: bool = False,
    ) -> Array:
        """The column in base units: from the header's unit, else `unit`, else as it stands."""
        scale, values = self.table.columns[role].scale or unit or 1.0, []
        for n, cell in enumerate(self.table.cells(role)):
            try:
                value = read_number(cell, self.mark) * scale
            except ValueError as error:
                raise self.table.fault(n, role, str(error)) from None
            if not (bounds[0] <= value <= bounds[1] or (blanks and math.isnan(value))):
                rule = f"must be a number from {bounds[0] / scale:g} to {bounds[1] / scale:g}"
                raise self.table.fault(n, role, rule)
            values.append(value)
        return np.array(values)
