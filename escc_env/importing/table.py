"""Finding a table's header, and reading its columns by their roles."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas

from escc_env.importing import cells
from escc_env.importing.cells import Cell, identity, is_value, some, text
from escc_env.importing.formats import TITLE_ROWS, Sheet, read_sheet, wanted_rows
from escc_env.importing.options import SEPARATORS, Source
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

_NO_DATA = re.compile(r"totals?|sum|average|mean|#[^\d\s].*", re.IGNORECASE)
_TAG = re.compile(r"type|kind|record|event|metric|action|quantity", re.IGNORECASE)


class Role(NamedTuple):
    """What a column can be for: the headers that mean it, and the units that they may state."""

    names: str
    """Of several headers, the one that comes earlier here wins, if `ranked`."""
    units: Mapping[str, float] = {}
    """A role with none holds names or words, and the others hold values."""
    ranked: bool = False


class Column(NamedTuple):
    index_: int
    header: str
    scale: float | None = None
    """The size of the unit that the header states, if it states one."""
    rank: int = 0


class Row(NamedTuple):
    number: int
    cells: list[Cell]

    @property
    def filled(self) -> list[str]:
        return [text(cell) for cell in self.cells if cell != ""]

    def has_values(self, places: Iterable[int]) -> list[bool]:
        return [n < len(self.cells) and is_value(self.cells[n]) for n in places]


def open_sheet(source: Source) -> Sheet:
    if (sheet := wanted_rows(read_sheet(source), source)).cells.empty:
        raise InputError("has no rows of data")
    return sheet


def rows_of(sheet: Sheet, which: slice = slice(TITLE_ROWS)) -> list[Row]:
    part = sheet.cells.iloc[which]
    return [Row(n, [c for c in row if c is not None]) for n, row in zip(part.index, part.values)]


def words(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", header[:200]).replace("/s", "ps").replace("°", " deg")
    return re.findall(r"[^\W_]+", plain.casefold())


def data_start(sheet: Sheet, places: Collection[int] = ()) -> int:
    """How many titles stand above a table with no header. `places` are known to hold values."""
    (last,) = rows_of(sheet, slice(-1, None))
    for start, row in enumerate(rows_of(sheet)):
        if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
            continue  # the header that pandas gives a plain array
        values = sum(row.has_values(places or range(len(row.cells))))
        as_wide = len(row.cells) == len(last.cells) and len(row.filled) >= min(2, len(last.filled))
        enough = values == len(places) or 2 * values > len(row.filled)
        if values and (as_wide or (enough and len(row.filled) > 1)):
            return start
    raise InputError("has no rows of numbers")


def note_titles(sheet: Sheet, count: int, notes: list[str]) -> None:
    """Quote what is skipped, so that no row goes unseen."""
    for row in rows_of(sheet, slice(count)):
        notes.append(f"skipped {sheet.place(row.number)} as a title: {show(' '.join(row.filled))}")


class Table:
    """The rows from `start` on, under a header or none, and the column of each role found."""

    def __init__(
        self, sheet: Sheet, source: Source, start: int, headed: bool, columns: dict[str, Column]
    ) -> None:
        self.sheet, self.source, self.columns = sheet, source, columns
        self.options, self.notes, self.rows = source.options, source.notes, sheet.cells.iloc[start:]
        if self.rows.empty:
            raise InputError("has no rows of data")
        (top,) = rows_of(sheet, slice(start - headed, start - headed + 1))
        self.header_place, self.headed = sheet.place(top.number), headed
        self.headers = [text(c) if headed else f"column {n}" for n, c in enumerate(top.cells, 1)]
        self._check_rows()
        self.rows = self.rows.iloc[:, : len(self.headers)].fillna("")
        note_titles(sheet, start - headed, self.notes)

    def _check_rows(self) -> None:
        """A stray or missing separator would put values in the wrong columns."""
        width, values, separator = len(self.headers), self.rows.values, self.sheet.separator
        wrong = values[:, width:].astype(bool).any(axis=1)
        if (wrong := wrong | ((separator == " ") & pandas.isna(values[:, width - 1]))).any():
            raise InputError(
                f"{self.place(n := int(wrong.argmax()))}: has {pandas.notna(values[n]).sum()} "
                f"cells separated by {SEPARATORS[separator]} (--separator), where {width} are "
                "expected; correct it, or if a word marks each kind of row, choose one with --rows"
            )
        for cell in filter(
            lambda cell: _NO_DATA.fullmatch(text(cell)), pandas.unique(values[:, 0])
        ):
            if len(at := np.flatnonzero(values[:, 0] == cell)) == 1 or cell.startswith("#"):
                raise InputError(
                    f"{self.place(at[0])}: {show(cell)} looks like a summary row or a comment; "
                    "start it with '# ', or rename it if it is data"
                )

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, n: int) -> str:
        return self.sheet.place(self.rows.index[n])

    def cells(self, role: str) -> Array:
        return np.asarray(self.rows.iloc[:, self.columns[role].index_], object)

    def fault(self, n: int, role: str, cause: str) -> InputError:
        """An error about a role's cell in data row `n`."""
        header, value = self.columns[role].header, text(self.cells(role)[n])
        return InputError(f"{self.place(n)}: {show(header)} is {show(value)}: {cause}")

    def check(self, wrong: Array, role: str, cause: str) -> None:
        if wrong.any():
            raise self.fault(int(wrong.argmax()), role, cause)

    def each(self, role: str, convert: Callable[[Any], Any]) -> Array:
        return cells.converted(self.cells(role), convert, lambda n, why: self.fault(n, role, why))

    def skip(self, unwanted: Array, which: str) -> None:
        if unwanted.all():
            raise InputError(f"has only {which}")
        if unwanted.any():
            self.rows = self.rows[~unwanted]
            self.notes.append(f"skipped {unwanted.sum()} {which}")

    def mark(self, roles: Iterable[str]) -> str:
        """The one decimal mark of these columns."""
        found = (cell for role in roles if role in self.columns for cell in self.cells(role))
        return self.options.decimal or cells.decimal_mark(found, self.sheet.separator)

    def numbers(self, role: str, mark: str) -> Array:
        """NaN where blank."""
        return self.each(role, lambda cell: cells.read_number(cell, mark))

    def within(
        self, role: str, mark: str, bounds: tuple[float, float], unit: float | None = None
    ) -> Array:
        """The column in base units: from the header's unit, else `unit`, else as it stands."""
        scale, (low, high) = self.columns[role].scale or unit or 1.0, bounds
        values = self.numbers(role, mark) * scale
        cause = f"must be a number from {low / scale:g} to {high / scale:g}"
        self.check(~((values >= low) & (values <= high)), role, cause)
        return values

    def names(self, roles: Sequence[str]) -> list[str]:
        """One spelling of each name in these columns, in an order that is not the file's."""
        found: dict[str, str] = {}
        for role in roles:
            self.check(self.cells(role) == "", role, "a node needs a name")
            for name in map(text, pandas.unique(self.cells(role))):
                found[identity(name)] = min(name, found.get(identity(name), name))
        return sorted(found.values(), key=cells.natural)

    def nodes(self, role: str, names: Sequence[str | None]) -> Array:
        """Which of these each row's cell names."""
        index = {identity(name): n for n, name in enumerate(names) if name is not None}
        nodes = self.each(role, lambda cell: index.get(identity(cell), -1))
        known = f"no node has that name; they are {some([*filter(None, names)])} (--column name=)"
        self.check(nodes < 0, role, known)
        return nodes

    @property
    def unused(self) -> dict[int, str]:
        used = {column.index_ for column in self.columns.values()}
        idle = [(n, header) for n, header in enumerate(self.headers) if n not in used]
        return {n: h or f"column {n + 1}" for n, h in idle if h or any(self.rows.iloc[:, n])}

    def note_columns(self) -> None:
        used = ", ".join(f"{role} from {show(c.header)}" for role, c in self.columns.items())
        ignored = f"; ignored {some([*self.unused.values()])}" if self.unused else ""
        self.notes.append(f"read {self.source.kind}: {len(self)} rows; {used}{ignored}")

    def unitless(self, roles: Iterable[str], unit: float | None, option: str) -> list[str]:
        """The headers among these roles' for which no unit is stated."""
        columns = [self.columns[role] for role in roles if role in self.columns]
        bare = [column.header for column in columns if not (column.scale or unit)]
        for column in columns:
            if bare and column.scale and column.scale != 1:
                raise InputError(
                    f"{self.header_place}: {show(column.header)} states a unit and "
                    f"{show(bare[0])} does not; give {option}"
                )
        return bare

    def refuse_near_misses(self, roles: Sequence[str], hint: str) -> None:
        """Refuse to ignore a header that matches `hint` while none of these roles is settled."""
        if {*self.columns, *self.source.chosen}.isdisjoint(roles):
            for header in filter(
                lambda h: re.search(hint, " ".join(words(h))), self.unused.values()
            ):
                raise InputError(
                    f"{self.header_place}: {show(header)} may be the {' or '.join(roles)}; "
                    f"say so with {' or '.join(f'--column {role}=NAME' for role in roles)}, "
                    f"or deny it with --column {roles[0]}="
                )

    def refuse_other_rows(self, own: str, foreign: str) -> None:
        """Stop at a row that one of the `foreign` words marks, beside any of the `own`."""
        for index, header in self.unused.items() if self.source.rows is None else ():
            if index == 0 or _TAG.search(header):
                tags = self.rows.iloc[:, index].astype(str).str.casefold()
                odd = tags.isin(foreign.split()).to_numpy()
                usual = tags[tags.isin(own.split()) if own else ~odd]
                if odd.any() and len(usual):
                    option = f"--rows {self.source.kind}={show(usual.iloc[0])}"
                    raise InputError(
                        f"{self.place(n := int(odd.argmax()))}: {show(tags.iloc[n])} marks "
                        f"another kind of row; list the kinds to read, as in {option}"
                    )


def _column(index: int, header: str, role: Role, wanted: str | None) -> Column | None:
    """The column, if its header names the role or is the `wanted` one."""
    parts, names = words(header), role.names.split()
    scale = role.units.get(parts[-1]) if parts else None
    if wanted is not None:
        return Column(index, header, scale) if header.casefold() == wanted.casefold() else None
    stem = "".join(parts[:-2] if parts[-2:-1] == ["in"] else parts[:-1])
    name = stem if scale is not None and stem in names else "".join(parts)
    return Column(index, header, scale, role.ranked * names.index(name)) if name in names else None


def _named_in(
    row: Row, roles: Mapping[str, Role], chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    """For each role, the columns whose cell in this row names it, the likeliest first."""
    found: dict[str, list[Column]] = {}
    taken = {name.casefold() for name in chosen.values()}
    for index, header in enumerate(map(text, row.cells[:1000])):
        for name, role in roles.items() if not is_value(header) else ():
            free = name in chosen or taken.isdisjoint([header.casefold(), str(index + 1)])
            if free and (column := _column(index, header, role, chosen.get(name))):
                found.setdefault(name, []).append(column)
    return {name: sorted(columns, key=lambda c: c.rank) for name, columns in found.items()}


def find_table(
    sheet: Sheet, source: Source, roles: Mapping[str, Role], required: Sequence[set[str]]
) -> Table | None:
    """The table under the row that names the most roles, among them one `required` set."""
    chosen = {role: name for role, name in source.chosen.items() if name and role in roles}
    places = {role: int(n) - 1 for role, n in chosen.items() if re.fullmatch(r"[1-9]\d{0,3}", n)}
    named = {n: role for n, role in roles.items() if source.chosen.get(n) != "" and n not in places}
    valued, rows = [n for role, n in places.items() if roles[role].units], rows_of(sheet)
    found: dict[str, list[Column]] = {}
    start, headed, best = 0, True, (False, 1)
    for n, row in enumerate(rows):
        its = {} if any(row.has_values(valued)) else _named_in(row, named, chosen)
        rank = not any(map(is_value, row.cells)), len(its)
        if its and rank >= best and any(need <= {*its, *places} for need in required):
            found, start, best = its, n + 1, rank
    if not found:
        if not any(need <= places.keys() for need in required):
            return None
        start = data_start(sheet, valued)
        headed = start > 0 and len(rows[start - 1].cells) == len(rows[start].cells)
    top = rows[start - headed]
    columns, where = {role: its[0] for role, its in found.items()}, sheet.place(top.number)
    for role, (first, *others) in found.items():
        if others and others[0].rank == first.rank:
            raise InputError(
                f"{where}: {show(first.header)} and {show(others[0].header)} could both be {role}; "
                f"choose with --column {role}=NAME or its number"
            )
    for role, index in places.items():
        if index < len(top.cells):
            header = text(top.cells[index]) if headed else f"column {index + 1}"
            columns[role] = _column(index, header, roles[role], header) or Column(index, header)
    for role in chosen.keys() - columns.keys():
        raise InputError(f"{where}: has no column {show(chosen[role])} for {role}")
    valued = [column.index_ for role, column in columns.items() if roles[role].units]
    for row in rows[: start - headed]:
        if len(row.cells) == len(top.cells) and row.filled[1:] and all(row.has_values(valued)):
            raise InputError(
                f"{sheet.place(row.number)}: looks like data, but the header is on {where}; "
                "move it below, or start it with '# ' if it is a title"
            )
    return Table(sheet, source, start, headed, columns)
