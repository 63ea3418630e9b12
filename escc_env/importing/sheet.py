"""A file's rows of cells, whichever format they came from."""

import abc
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from escc_env.importing.rows import DELIMITERS, LINES_TO_SEARCH, Row, looks_like_value, split_rows
from escc_env.support.errors import InputError, show

_SEARCH_CHARACTERS = 2**22


class Sheet(abc.ABC):
    """Which delimiter a text has shows only once it is split, so the rows are asked for by one."""

    delimiters: Sequence[str] = ("",)
    label = ""
    """The name of the worksheet or variable, which may say what its numbers are."""
    opening = ""
    """How the file starts, with its titles and comments."""
    stated: Mapping[str, Any] = {}
    """The fields of the JSON above the table."""
    columns: Mapping[str, str] = {}
    """The columns whose roles the format itself fixes."""
    wanted: frozenset[str] = frozenset()
    """If any, only the rows of numbers that hold one of these words count."""

    @abc.abstractmethod
    def split(self, delimiter: str, whole: bool) -> Iterator[Row]:
        """The rows that are not blank: the `whole` file's, or a glance that never raises."""

    def _is_wanted(self, row: Row) -> bool:
        return not self.wanted.isdisjoint(map(str.casefold, row.cells))

    def _counts(self, row: Row) -> bool:
        return not self.wanted or self._is_wanted(row) or not any(map(looks_like_value, row.cells))

    def first_rows(self, delimiter: str) -> list[Row]:
        rows = filter(self._counts, self.split(delimiter, whole=False))
        return list(itertools.islice(rows, LINES_TO_SEARCH))

    def rows(self, delimiter: str, notes: list[str]) -> list[Row]:
        rows = list(self.split(delimiter, whole=True))
        if not self.wanted:
            return rows
        words = " or ".join(map(show, sorted(self.wanted)))
        if not any(map(self._is_wanted, rows)):
            raise InputError(f"no row has a cell {words} (--rows)")
        kept = list(filter(self._counts, rows))
        notes.append(f"skipped {len(rows) - len(kept)} rows without {words} (--rows)")
        return kept


class TextSheet(Sheet):
    delimiters = tuple(DELIMITERS)

    def __init__(self, text: str) -> None:
        self.text = text

    def split(self, delimiter: str, whole: bool) -> Iterator[Row]:
        return split_rows(self.text if whole else self.text[:_SEARCH_CHARACTERS], delimiter, whole)


class GridSheet(Sheet):
    """From a format that keeps its cells apart."""

    def __init__(self, rows: Iterable[Row], label: str = "") -> None:
        self.grid, self.label = [row for row in rows if any(row.cells)], label

    def split(self, delimiter: str, whole: bool) -> Iterator[Row]:
        return iter(self.grid)
