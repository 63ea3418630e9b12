"""Telling a table's data from its titles, and seeing that its rows line up."""

import re
from collections.abc import Collection, Sequence

from escc_env.importing.rows import (
    LINES_TO_SEARCH,
    Row,
    looks_like_value,
    looks_numeric,
    separated,
)
from escc_env.importing.sheet import Sheet
from escc_env.support.errors import InputError, show

_NO_NUMBER = re.compile(r"nan?|#?n/a|null|[-+]?inf", re.IGNORECASE)


def numeric_delimiter(sheet: Sheet) -> str:
    """For a table without a header: the delimiter that yields the most numbers among its cells."""

    def score(delimiter: str) -> tuple[bool, float]:
        rows = sheet.first_rows(delimiter)
        cells = [cell for row in rows for cell in row.cells if cell]
        numbers = sum(is_value(cell) and not cell.endswith(",") for cell in cells)
        several = any(len(row.cells) > 1 for row in rows[-2:])
        return several, round(numbers / max(len(cells), 1), 1)

    return max(sheet.delimiters, key=score)


def lines_up(header: Row, below: Sequence[Row], delimiter: str) -> bool:
    """Whether most of the rows below split as this header does."""
    width = len(header.cells)
    if delimiter == " ":
        fitting = [len(row.cells) == width for row in below]
    else:
        fitting = [len(row.cells) >= min(width, 2) and not any(row.cells[width:]) for row in below]
    return 2 * sum(fitting) >= len(below)


def is_prose(header: Row, below: Sequence[Row]) -> bool:
    """Whether a row that was split at spaces is words of a header or title in another layout."""
    for mark in ",;|":
        marked = sum(any(mark in cell for cell in row.cells) for row in below)
        if 2 * marked > len(below) and (
            any(mark in cell for cell in header.cells) or not lines_up(header, below, " ")
        ):
            return True
    return False


def is_tagged_data(row: Row, index: int, others: Sequence[Row]) -> bool:
    """Whether a word that could be a header, such as "node", only marks a row of numbers."""
    return any(map(looks_like_value, row.cells)) and any(
        other.cells[index : index + 1] == [row.cells[index]] for other in others if other is not row
    )


def check_widths(rows: Sequence[Row], width: int, delimiter: str, remarks: bool = False) -> None:
    """A row with a stray or missing delimiter would put values in the wrong columns.

    With `remarks`, words may follow a last column of numbers, as they show that nothing slipped.
    """
    remarks = remarks and is_value(rows[0].cells[width - 1])
    for row in rows:
        cells = row.cells
        if any(cells[width:]):
            if remarks and is_value(cells[width - 1]) and cells[width][:1].isalpha():
                continue
        elif len(cells) >= width or delimiter != " ":
            continue
        raise InputError(
            f"{row.place}: has {len(cells)} cells{separated(delimiter)}, where {width} are "
            "expected; correct it, or if a word marks each kind of row, choose one with --rows"
        )


def holds_values(row: Row, places: Collection[int], model: Row) -> bool:
    """Whether a row has a value wherever the data has one, and is no lone date or number."""
    places = [n for n in places if is_value(model.at(n))]
    return (
        bool(places)
        and all(is_value(row.at(n)) for n in places)
        and (len(row.filled) > 1 or len(model.filled) == 1)
    )


def is_value(cell: str) -> bool:
    """A number or a time, or what programs write in place of one."""
    return looks_like_value(cell) or _NO_NUMBER.fullmatch(cell) is not None


def data_rows(rows: list[Row], places: Collection[int] = ()) -> tuple[list[Row], list[Row]]:
    """The title rows, and the rest. `places` are the columns that are known to hold values."""
    for start, row in enumerate(rows[:LINES_TO_SEARCH]):
        if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
            continue  # the header that pandas gives a plain array
        numbers = sum(map(looks_numeric, row.filled))
        as_wide = len(row.cells) == len(rows[-1].cells) and len(row.filled) > 1
        if (
            (numbers and (as_wide or 2 * numbers > len(row.filled)))
            or (as_wide and all(map(_NO_NUMBER.fullmatch, row.filled)))
            or any(holds_values(row, [n], rows[-1]) for n in places if as_wide or len(places) == 1)
            or holds_values(row, places, rows[-1])
        ):
            return rows[:start], rows[start:]
    raise InputError("has no rows of numbers")


def note_titles(titles: Sequence[Row], notes: list[str]) -> None:
    """Quote what is skipped, so that no row goes unseen."""
    for row in titles:
        notes.append(f"skipped {row.place} as a title: {show(' '.join(row.filled))}")


def note_header(header: Row, notes: list[str]) -> None:
    notes.append(f"took {header.place} for the header: {show(' '.join(header.filled))}")
