"""Measured links as a square matrix, with or without names along its edges."""

import numpy as np

from escc_env.importing import cells
from escc_env.importing.cells import Cell, identity, is_value, text
from escc_env.importing.formats import TITLE_ROWS, Sheet
from escc_env.importing.link_values import gains_of, stated_power_dbm
from escc_env.importing.options import Source
from escc_env.importing.table import Row, data_start, note_titles, rows_of
from escc_env.site import Site
from escc_env.support.errors import InputError, show, whole_number

MAX_MEASURED_NODES = 2_048
AS_LINKS = (
    "for a list of links, name its columns with --column source=NAME --column destination=NAME "
    "--column rssi=NAME (or gain, or loss), or give their numbers"
)


def _trimmed(row: list[Cell], width: int) -> list[Cell]:
    """Without the empty cells that a trailing separator leaves past `width`."""
    return row[:width] if set(row[width:]) <= {""} else row


def _heading(above: Row, rows: list[Row]) -> list[Cell]:
    """The columns' names, if they are also the names of these rows."""
    count, labels = len(rows), {identity(row.cells[0]) for row in rows}
    for names in (above.cells[1 : count + 1], above.cells[:count]):
        if len(names) == count and labels == set(map(identity, names)):
            return names
    return []


def _parts(sheet: Sheet) -> tuple[list[Cell], list[Row], bool]:
    """The columns' names if any, the rows, and whether each row starts with its name."""
    if len(sheet.cells) > MAX_MEASURED_NODES + TITLE_ROWS:
        raise InputError(f"has too many rows for a matrix of {MAX_MEASURED_NODES:,}; {AS_LINKS}")
    start, everything = data_start(sheet), rows_of(sheet, slice(None))
    above, (first, *rest) = everything[start - 1] if start else Row(0, []), everything[start:]
    if len(rest) > 1 and (not is_value(first.cells[0]) or len(first.cells) == len(rest)):
        if heading := _heading(first, rest):  # numbers as names
            return heading, rest, True
    rows, count = [first, *rest], 1 + len(rest)
    if heading := _heading(above, rows):
        return heading, rows, True
    if labelled := not any(is_value(row.cells[0]) or row.cells[0] == "" for row in rest or rows):
        if len(above.filled) in (count, count + 1) and len(first.cells) == count + 1:
            raise InputError(
                f"{sheet.place(above.number)}: the columns' names are not the rows'; {AS_LINKS}"
            )
    return [*above.filled] if len(above.filled) == count and not labelled else [], rows, labelled


def read_matrix(sheet: Sheet, source: Source) -> Site:
    (heading, rows, labelled), notes = _parts(sheet), source.notes
    count, above = len(rows), len(sheet.cells) - len(rows)
    grid = [_trimmed(row.cells[labelled:], count) for row in rows]
    for row, its in zip(rows, grid):
        if len(its) != count:
            raise InputError(
                f"{sheet.place(row.number)}: has {len(its)} values, but a matrix of {count} rows "
                f"needs {count}; {AS_LINKS}"
            )
    whole_number("the number of nodes", count, 2, MAX_MEASURED_NODES)
    if count == 3 and all(identity(cell).isdigit() for its in grid for cell in its[:2]):
        if len({identity(grid[n][n]) for n in range(3)}) > 1:
            raise InputError(f"may be three links; give a matrix 0 along its diagonal; {AS_LINKS}")
    note_titles(sheet, above - bool(heading), notes)
    listed = [row.cells[0] for row in rows] if labelled else heading or [*map(str, range(count))]
    names, receivers = cells.numbered([*map(text, listed)], notes), np.arange(count)
    if heading and heading != listed:
        if len(index := {identity(name): n for n, name in enumerate(listed)}) < count:
            raise InputError("some nodes share a name; give the rows and the columns one order")
        receivers = np.array([index[identity(name)] for name in heading])
    table = np.array(grid, object)[:, np.argsort(receivers)]
    np.fill_diagonal(table, "")
    notes.append(f"read a {count} x {count} matrix, whose rows transmit; ignored its diagonal")

    def fault(n: int, cause: str) -> InputError:
        return InputError(f"{sheet.place(rows[n // count].number)}: {show(table.flat[n])}: {cause}")

    mark = source.options.decimal or cells.decimal_mark(table.flat, sheet.separator)
    values = cells.converted(table.ravel(), lambda cell: cells.read_number(cell, mark), fault)
    corner = text(sheet.cells.iloc[above - 1, 0]) if heading else ""
    label = f"{sheet.label} {corner * (corner not in heading)}"
    gains = gains_of(values, stated_power_dbm(sheet.stated, source), label, "", source, fault)
    order = sorted(range(count), key=lambda n: cells.natural(names[n]))
    square = np.nan_to_num(gains).reshape(count, count)
    return Site(gains=square[np.ix_(order, order)], names=[names[n] for n in order])
