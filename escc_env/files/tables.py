"""Writing CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from escc_env.files.atomic import write_text
from escc_env.support.errors import printable


def _cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a user's name as a formula."""
    if not isinstance(value, str):
        return "" if value != value else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])
    write_text(path, text.getvalue())
