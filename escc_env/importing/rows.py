"""Rows of cells, and splitting a text table into them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from escc_env.support import limits
from escc_env.support.errors import InputError, show

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
CELL_BREAK = re.compile(r"[\t;|, ]+")
_END = "\ue000"
LINES_TO_SEARCH = 60
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?")
_TIME = re.compile(
    r"(?:\d{1,4}([-/.])\d\d?\1\d{1,4},?[ T]*)?\d{1,6}:\d\d[-+\d:.,]*+ ?(?:Z|UTC|[AP]M)?"
    r"|\d{4}-\d\d-\d\d",
    re.IGNORECASE,
)
Fault = Callable[[int, str], InputError]
"""Makes the error about the value with this index, from its cause."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    counted_as: str = "line"

    @property
    def place(self) -> str:
        """For messages. A header that the file has no row for is number 0."""
        return f"{self.counted_as} {self.line}" if self.line else "the header"

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def at(self, index: int) -> str:
        """A cell, which is blank if the row ends before it."""
        return self.cells[index] if index < len(self.cells) else ""


class Exact(str):
    """A number that its file stored as one, so that no decimal mark applies to it."""

    __slots__ = ()


def as_cell(value: object) -> str:
    """A value from a format that has types."""
    if isinstance(value, float) and math.isfinite(value):
        return Exact(repr(value).removesuffix(".0"))
    if value is None:
        return ""
    # JSON and NumPy can hold half a character, which no file could be written with.
    text = str(value).encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff")


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def looks_like_value(cell: str) -> bool:
    """A number or a time."""
    return looks_numeric(cell) or _TIME.fullmatch(cell) is not None


def separated(delimiter: str) -> str:
    """For messages; nothing for a format that needs no delimiter."""
    return f" separated by {DELIMITERS[delimiter]}" if delimiter else ""


def some(names: Iterable[str]) -> str:
    """For messages: the first dozen, in quotes."""
    return ", ".join(map(show, itertools.islice(names, 12)))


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


def without_comments(text: str, notes: list[str]) -> str:
    """Blank the lines that start with "# " or "//", and keep a header that is written as one."""
    first = re.search(r"(?m)^(?![#]|//)[ \t]*+\S.*", text)
    if first is None:
        return ""
    headless = any(map(looks_numeric, CELL_BREAK.split(first[0])))
    with_numbers = []

    def cleaned(match: re.Match[str]) -> str:
        above, cells = match.end() < first.start(), _like_cells(match[2], first[0])
        numeric = cells is not None and any(map(looks_numeric, cells))
        if match[1] == "#" and match[2] and (numeric or not above):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: {show(match[0])} may be data; start a comment with '# '"
            )
        if any(map(looks_like_value, CELL_BREAK.split(match[2]))):
            with_numbers.append(match[0])
        is_header = headless and cells and not numeric and match.end() + 1 == first.start()
        return match[2] if is_header else ""

    kept = re.sub(r"(?m)^(#(?![,;\t|\d])#*+ *+|//)(.*)", cleaned, text)
    if with_numbers:
        notes.append(
            f"skipped {len(with_numbers)} comments that hold numbers, from {show(with_numbers[0])}"
        )
    return kept


def check_size(text: str, most_rows: int) -> None:
    """Refuse a table that is plainly too large, before parsing it."""
    lone_spaces = text.count(" ") - 2 * text.count("  ")
    limits.check_values(sum(map(text.count, "\t;|,\n")) + lone_spaces)
    numeric_lines = re.finditer(r"\d.*", text)
    if next(itertools.islice(numeric_lines, most_rows + LINES_TO_SEARCH, None), None):
        raise InputError(f"has more than the limit of {most_rows:,} rows")
