"""Excel's .xlsx files, read by openpyxl."""

import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from escc_env.importing.formats.archive import check_size, choose, parsing
from escc_env.importing.rows import Row, as_cell
from escc_env.importing.sheet import GridSheet, Sheet
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.errors import InputError, show

_LAST_ROW = 1_048_576
_LONGEST_PIECE = 2**24
_PIECE = re.compile(rb"<(?:\w+:)?(?:row|si)[ >]")
_UNUSED = re.compile("calcChain|pivotCacheRecords")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def _check_xml(content: bytes) -> None:
    if b"<!ENTITY" in content.replace(b"\0", b""):
        raise InputError("is a workbook with XML entities, which can expand without end")
    limits.check_values(content.count(b"<") - content.count(b"</"))
    # openpyxl builds a whole row, text or list of styles before any of it can be counted.
    starts = itertools.chain([0], (tag.start() for tag in _PIECE.finditer(content)), [len(content)])
    if any(end - start > _LONGEST_PIECE for start, end in itertools.pairwise(starts)):
        raise InputError(f"has a row or part past the limit of {_LONGEST_PIECE // 2**20} MiB")


def _repacked(members: Mapping[str, bytes]) -> bytes:
    """openpyxl reads members whole, so it gets the ones whose sizes have been checked."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            if name.endswith((".xml", ".rels")) and not _UNUSED.search(name):
                _check_xml(content)
                archive.writestr(name, content)
    return file.getvalue()


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()  # so that a column of clock times can complete it
    return as_cell(value)


def _cell_rows(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    worksheet.reset_dimensions()  # the stated ones may be too small, or huge
    for n, cells in enumerate(worksheet.iter_rows(), 1):
        if n > _LAST_ROW:
            raise InputError(f"has rows past a worksheet's {_LAST_ROW:,}")
        yield cells


def _rows(worksheet: Any, formulas: Any, source: Source) -> list[Row]:
    rows: list[Row] = []
    count = characters = 0
    written = itertools.repeat(()) if formulas is None else _cell_rows(formulas)
    for n, (cells, as_typed) in enumerate(zip(_cell_rows(worksheet), written), 1):
        check_size(source, len(rows), count := count + len(cells))
        limits.check_bytes(characters := characters + sum(len(str(c.value or "")) for c in cells))
        for cell, typed in zip(cells, as_typed):
            if typed.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"cell {typed.coordinate}: its formula has no stored value; "
                    "open the workbook in a spreadsheet program and save it"
                )
        if any(texts := list(map(_text, cells))):
            rows.append(Row(n, texts, "row"))
    # Keep to the block that is filled, as a table need not start in column A.
    filled = [n for row in rows for n, text in enumerate(row.cells) if text]
    first, end = min(filled, default=0), max(filled, default=0) + 1
    check_size(source, len(rows), len(rows) * end)
    return [
        row._replace(cells=(row.cells + [""] * (end - len(row.cells)))[first:end]) for row in rows
    ]


def _may_be_a_table(worksheet: Any) -> bool:
    """Whether it starts with more than lines of text, as a blank or a "Read me" sheet does not."""
    for cells in itertools.islice(_cell_rows(worksheet), 1000):
        values = [cell.value for cell in cells if cell.value is not None]
        if len(values) > 1 or any(not isinstance(value, str) for value in values):
            return True
    return False


def read(members: Mapping[str, bytes], source: Source) -> Sheet:
    import openpyxl

    with parsing("an Excel workbook"):
        data = _repacked(members)

        def load(values: bool) -> Any:
            return openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=values, keep_links=False
            )

        book = load(values=True)
        titles = [sheet.title for sheet in book.worksheets]
        if source.table is None and len(titles) > 1:
            likely = [t for t in titles if t.casefold() == source.kind or _may_be_a_table(book[t])]
            titles = likely or titles
        title = choose(source, titles, "sheets")
        formulas = load(values=False)[title] if _FORMULA.search(data) else None
        rows = _rows(book[title], formulas, source)
    source.notes.append(f"opened the sheet {show(title)} (--table)")
    comments = {r.line for r in rows if len(r.filled) == 1 and r.filled[0].startswith("# ")}
    return GridSheet((row for row in rows if row.line not in comments), title)
