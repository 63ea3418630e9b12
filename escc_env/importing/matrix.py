"""Measured links as a square matrix, with or without names along its edges."""

import itertools

import numpy as np

from escc_env.importing.layout import data_rows, is_value, note_titles, numeric_delimiter
from escc_env.importing.levels import Clues, Levels, read_level
from escc_env.importing.names import check_distinct, identity, natural, numbered
from escc_env.importing.numbers import converted, decimal_mark
from escc_env.importing.rows import Row, looks_numeric, separated
from escc_env.importing.sheet import Sheet
from escc_env.importing.source import Source
from escc_env.site import Site
from escc_env.support.errors import InputError, show, whole_number

MAX_MEASURED_NODES = 2_048
_AS_LINKS = (
    "for a table of links, name its columns with --column source=NAME --column destination=NAME "
    "--column rssi=NAME (or gain, or loss), or give their numbers"
)


def _trimmed(cells: list[str], width: int) -> list[str]:
    """Without the empty cells that a trailing delimiter leaves past `width`."""
    return cells if any(cells[width:]) else cells[:width]


def _parts(titles: list[Row], rows: list[Row]) -> tuple[list[str] | None, list[Row], bool]:
    """The columns' names if any, the rows, and whether each row starts with its name."""
    heading = titles[-1].cells if titles else []
    if len(rows) > 2 and (not looks_numeric(rows[0].cells[0]) or len(rows[0].cells) < len(rows)):
        # Numbers as the columns' names, if they are also the names of the rows below.
        labels = {identity(row.cells[0]) for row in rows[1:]}
        if labels == set(map(identity, filter(None, rows[0].cells[-len(labels) :]))):
            heading, rows = rows[0].cells, rows[1:]
    count = len(rows)
    heading = _trimmed(heading, count + 1)
    labels = {identity(row.cells[0]) for row in rows}
    for names in (heading[1:], heading[:count]):
        if len(names) == count and labels == set(map(identity, names)):
            return names, rows, True
    labelled = not any(is_value(row.cells[0]) or not row.cells[0] for row in rows[1:])
    square = len(_trimmed(rows[0].cells, count + 1)) == count + 1
    if labelled and square and len(heading) in (count, count + 1) and all(heading[1:]):
        raise InputError(
            f"{(titles[-1:] or rows)[0].place}: the columns' names are not the rows' names"
        )
    names = _trimmed(heading, count)
    return names if len(names) == count and all(names) and not labelled else None, rows, labelled


def _check_square(rows: list[Row], cells: list[list[str]]) -> None:
    count = len(rows)
    for row, values in zip(rows, cells):
        if len(values) != count:
            raise InputError(
                f"{row.place}: has {len(values)} values, but a matrix of {count} rows needs "
                f"{count}; {_AS_LINKS}"
            )
    whole_number("the number of nodes", count, 2, MAX_MEASURED_NODES)
    if count == 3 and all(identity(cell).isdigit() for values in cells for cell in values[:2]):
        if len({identity(cells[n][n]) for n in range(3)}) > 1:
            raise InputError(
                f"{rows[0].place}: may be three links and no matrix; for a matrix, write 0 all "
                f"along its diagonal; {_AS_LINKS}"
            )


def read_matrix(sheet: Sheet, source: Source, levels: Levels) -> Site:
    delimiter, notes = numeric_delimiter(sheet), source.notes
    everything = sheet.rows(delimiter, notes)
    heading, rows, labelled = _parts(*data_rows(everything))
    count, above = len(rows), everything[: -len(rows)]
    corner = above[-1].cells[0] if heading and above[-1].cells[0] != heading[0] else ""
    note_titles(above[:-1] if heading else above, notes)
    cells = [_trimmed(row.cells[labelled:], count) for row in rows]
    _check_square(rows, cells)
    names = [row.cells[0] for row in rows] if labelled else heading or list(map(str, range(count)))
    if heading in (None, names) and all(names):  # the order alone then says which is which
        names, heading = numbered(names, notes), None
    check_distinct(names, rows, "give the rows and the columns the same order")
    index = {identity(name): n for n, name in enumerate(names)}
    receivers = [index[identity(name)] for name in heading or names]
    mark = decimal_mark(itertools.chain(*cells), delimiter, source.options.decimal)
    notes.append(f"read a {count} x {count} matrix{separated(delimiter)}")
    notes.append("assumed that rows transmit and columns receive; ignored the diagonal")

    def fault(n: int, cause: str) -> InputError:
        start, column = divmod(n, count)
        return InputError(f"{rows[start].place}: {show(cells[start][column])}: {cause}")

    off_diagonal = (
        "" if start == end else cell
        for start, row in enumerate(cells)
        for end, cell in zip(receivers, row)
    )
    values = converted(lambda cell: read_level(cell, mark), off_diagonal, fault)
    clues = Clues(f"{sheet.label} {corner}", sheet.opening, "", fault)
    gains = np.zeros((count, count))
    gains[:, receivers] = levels.gains(values, clues, notes).reshape(count, count)
    order = sorted(range(count), key=lambda n: natural(names[n]))
    return Site(gains=np.nan_to_num(gains)[np.ix_(order, order)], names=[names[n] for n in order])
