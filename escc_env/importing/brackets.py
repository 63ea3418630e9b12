"""Coordinates in brackets, such as (3, 4), [3 4 5] and POINT (3 4), as a column each."""

import re
from collections.abc import Iterator

from escc_env.importing.rows import Row, looks_numeric
from escc_env.importing.sheet import GridSheet, Sheet, TextSheet
from escc_env.support.errors import InputError

_GROUP = re.compile(r"(?i:POINT ?Z? ?)?[(\[{<]([-+\u2212\deE.,; \t]{1,200})[)\]}>]")
# What is left round a row of a printed list or array, once its numbers are joined.
_LIST = re.compile(r"(?m)^ *+\[(?=[-+\d.eE]++\ue001)|(?<=[\d.])(?:\],?|,)$")
_JOIN = "\ue001"  # holds a group together while its row is split
_POSITION = re.compile(
    r"(pos|position|loc|location|coords?|coordinates?|xyz?|point|geom|geometry|wkt)\b(.*)", re.I
)


def _joined(group: re.Match[str]) -> str:
    inside = group[1].strip()
    mark = ";" if ";" in inside else None if re.search(r"[\d.]\s+[^\s,]", inside) else ","
    numbers = [part.strip() for part in inside.split(mark)]
    # One number in round brackets may be a negative one, as accountants write it.
    fewest = 1 if group[0].startswith("[") else 2
    if fewest <= len(numbers) <= 3 and all(map(looks_numeric, numbers)):
        return _JOIN.join(numbers)
    return group[0]


def _headers(header: str, count: int) -> list[str]:
    """A header for each number under one: its own words, as in (lat, lon), or else axes."""
    inner = re.search(r"[(\[](.*)[)\]]", header)
    words = re.findall(r"[^\W_]+", inner[1] if inner else header)
    if len(words) == count and all(re.fullmatch(r"(?i)[xyz]|lat\w*|lo?ng?\w*", w) for w in words):
        return words
    if known := _POSITION.fullmatch(header):
        return [f"{axis}{known[2]}" for axis in "xyz"[:count]]
    return [f"{header} {n + 1}" for n in range(count)]


def _sizes(row: Row) -> dict[int, int]:
    return {n: cell.count(_JOIN) + 1 for n, cell in enumerate(row.cells) if _JOIN in cell}


class _Opened(Sheet):
    def __init__(self, joined: Sheet, source: Sheet) -> None:
        self.joined, self.delimiters = joined, source.delimiters
        self.opening, self.wanted = source.opening, source.wanted

    def split(self, delimiter: str, whole: bool) -> Iterator[Row]:
        glance = self.joined.first_rows(delimiter)
        model = next(filter(_sizes, glance), Row(0, []))
        sizes = _sizes(model)
        for row in self.joined.split(delimiter, whole):
            if row.line < model.line and len(row.cells) == len(model.cells):
                parts = [
                    _headers(c, sizes[n]) if n in sizes else [c] for n, c in enumerate(row.cells)
                ]
            elif whole and row.line > model.line and _sizes(row) != sizes and not self.wanted:
                raise InputError(f"{row.place}: its brackets are not like those of {model.place}")
            else:
                parts = [cell.split(_JOIN) if _JOIN in cell else [cell] for cell in row.cells]
            yield row._replace(cells=[cell for part in parts for cell in part])


def opened(sheet: Sheet) -> Sheet | None:
    """The sheet with a column for each number in brackets; None if it has no such numbers."""
    if isinstance(sheet, TextSheet):
        text = _GROUP.sub(_joined, sheet.text)
        return _Opened(TextSheet(_LIST.sub("", text)), sheet) if text != sheet.text else None
    rows = [
        row._replace(
            cells=[_GROUP.sub(_joined, c) if _GROUP.fullmatch(c) else c for c in row.cells]
        )
        for row in sheet.split("", whole=True)
    ]
    return _Opened(GridSheet(rows), sheet) if any(map(_sizes, rows)) else None
