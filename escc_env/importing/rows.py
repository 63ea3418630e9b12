"""Splitting a text table into rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from escc_env.support import limits
from escc_env.support.errors import InputError, show

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_END = "\ue000"
_LINES_TO_SEARCH = 60
_SEARCH_CHARACTERS = 2**22
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def split_rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank, with their cells trimmed."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    lines = (line.strip(" \n") + "\n" if delimiter == " " else line for line in io.StringIO(text))
    # A quote that is never closed swallows the rest of the file, and so this last line too.
    reader = csv.reader(
        itertools.chain(lines, ["\n", _END]), delimiter=delimiter, skipinitialspace=True
    )
    start = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells != [_END]:
                    raise csv.Error
                return
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(cells):
                yield Row(start, cells)
            start = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"line {start}: a quote is never closed, or a cell is too long"
            ) from None


def _like_cells(line: str, other: str) -> list[str] | None:
    """The line's cells, if it has as many as the other line and more than one."""
    delimiter = next(mark for mark in DELIMITERS if mark in line or mark == " ")
    cells, others = (part.split(delimiter.strip(" ") or None) for part in (line, other))
    return [cell.strip() for cell in cells] if len(cells) == len(others) > 1 else None


def without_comments(text: str) -> str:
    """Blank the lines that start with "# " or "//", and keep a header that is written as one."""
    first = re.search(r"(?m)^(?![#]|//)[ \t]*+\S.*", text)
    if first is None:
        return ""
    headless = any(map(looks_numeric, re.split(r"[\t;|, ]+", first[0])))

    def cleaned(match: re.Match[str]) -> str:
        above, cells = match.end() < first.start(), _like_cells(match[2], first[0])
        numeric = cells is not None and any(map(looks_numeric, cells))
        if match[1] == "#" and match[2] and (numeric or not above):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: {show(match[0])} may be data; start a comment with '# '"
            )
        is_header = headless and cells and not numeric and match.end() + 1 == first.start()
        return match[2] if is_header else ""

    return re.sub(r"(?m)^(#(?![,;\t|\d])#*+ *+|//)(.*)", cleaned, text)


def check_size(text: str, most_rows: int) -> None:
    """Refuse a table that is plainly too large, before parsing it."""
    lone_spaces = text.count(" ") - 2 * text.count("  ")
    if sum(map(text.count, "\t;|,\n")) + lone_spaces > limits.MAX_FILE_VALUES:
        raise InputError(f"holds more than the limit of {limits.MAX_FILE_VALUES:,} values")
    numeric_lines = re.finditer(r"\d.*", text)
    if next(itertools.islice(numeric_lines, most_rows + _LINES_TO_SEARCH, None), None):
        raise InputError(f"has more than the limit of {most_rows:,} rows")


def first_rows(text: str, delimiter: str) -> list[Row]:
    rows = split_rows(text[:_SEARCH_CHARACTERS], delimiter, strict=False)
    return list(itertools.islice(rows, _LINES_TO_SEARCH))


def numeric_delimiter(text: str) -> str:
    """For a table without a header: the delimiter that yields the most numbers among its cells."""

    def score(delimiter: str) -> tuple[bool, float]:
        cells = [cell for row in first_rows(text, delimiter) for cell in row.cells if cell]
        several = any(len(row.cells) > 1 for row in first_rows(text, delimiter)[-2:])
        return several, round(sum(map(looks_numeric, cells)) / max(len(cells), 1), 1)

    return max(DELIMITERS, key=score)


def check_widths(rows: Sequence[Row], width: int, delimiter: str) -> None:
    """A row with a stray or missing delimiter would put values in the wrong columns."""
    for line, cells in rows:
        if any(cells[width:]) or (len(cells) < width and delimiter == " "):
            raise InputError(
                f"line {line}: has {len(cells)} cells separated by {DELIMITERS[delimiter]}, "
                f"where {width} are expected"
            )


def data_rows(text: str, delimiter: str) -> tuple[list[Row], list[Row]]:
    """The title rows, and the rest. A title has no number, or is narrower than what follows."""
    rows = list(split_rows(text, delimiter))
    for start, row in enumerate(rows[:_LINES_TO_SEARCH]):
        filled = [cell for cell in row.cells if cell]
        numbers = sum(map(looks_numeric, filled))
        as_wide = len(row.cells) == len(rows[-1].cells) and len(filled) > 1
        if numbers and (as_wide or 2 * numbers > len(filled)):
            return rows[:start], rows[start:]
    raise InputError("has no rows of numbers")
