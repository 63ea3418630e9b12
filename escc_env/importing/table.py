"""Finding a table's header, and which column has which role."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from escc_env.importing import layout
from escc_env.importing.rows import Fault, Row, looks_numeric, separated, some
from escc_env.importing.sheet import Sheet
from escc_env.importing.source import Source
from escc_env.support.errors import InputError, show


class Role(NamedTuple):
    """What a column can be for: the headers that mean it, and the units that they may state."""

    names: str
    units: Mapping[str, float] = {}
    """A role with none holds names or words, and the others hold values."""
    lesser: str = "$^"
    """A pattern for the headers that mean it only if no other does."""


class Column(NamedTuple):
    index_: int
    header: str
    scale: float | None = None
    """The size of the unit that the header states, if it states one."""


def words(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", header[:200]).replace("/s", "ps").replace("°", " deg")
    return re.findall(r"[^\W_]+", plain.casefold())


def _match(header: str, role: Role, wanted: str | None) -> tuple[bool, float | None]:
    """Whether the header names the role, and the unit that it ends with."""
    parts = words(header)
    scale = role.units.get(parts[-1]) if parts else None
    if wanted is not None:
        return header.casefold() == wanted.strip().casefold(), scale
    names = role.names.split()
    if "".join(parts) in names:
        return True, None
    stem = parts[:-2] if parts[-2:-1] == ["in"] else parts[:-1]
    return scale is not None and "".join(stem) in names, scale


def _matches(
    row: Row, roles: Mapping[str, Role], chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {}
    taken = {name.strip().casefold() for name in chosen.values()}
    for index, header in enumerate(row.cells[:1000]):
        for name, role in roles.items() if header and not looks_numeric(header) else ():
            fits, scale = _match(header, role, chosen.get(name))
            if fits and (name in chosen or header.casefold() not in taken):
                found.setdefault(name, []).append(Column(index, header, scale))
    return found


class Table:
    """The data rows, and the column of each role that was found."""

    def __init__(
        self, file: Source, delimiter: str, columns: dict[str, Column], rows: list[Row], header: Row
    ) -> None:
        self.source, self.options, self.notes = file, file.options, file.notes
        self.delimiter, self.columns, self.rows, self.header = delimiter, columns, rows, header
        if not rows:
            raise InputError("has no rows of data")

    def keep(self, wanted: Sequence[bool], others: str) -> None:
        """Skip the rows that are not wanted. If none is, all stay, for their fault to be named."""
        if any(wanted) and not all(wanted):
            self.rows = list(itertools.compress(self.rows, wanted))
            self.notes.append(f"skipped {len(wanted) - len(self.rows)} rows {others}")

    def cells(self, role: str) -> list[str]:
        index = self.columns[role].index_
        return [row.at(index) for row in self.rows]

    def fault(self, n: int, role: str, cause: str) -> InputError:
        """An error about a role's cell in data row `n`."""
        row, column = self.rows[n], self.columns[role]
        value = row.at(column.index_)
        return InputError(f"{row.place}: {show(column.header)} is {show(value)}: {cause}")

    def faults(self, role: str) -> Fault:
        return lambda n, cause: self.fault(n, role, cause)

    def summary(self) -> str:
        used = ", ".join(f"{role} from {show(c.header)}" for role, c in self.columns.items())
        ignored = f"; ignored {some(self.unused)}" if self.unused else ""
        return f"{len(self.rows)} rows{separated(self.delimiter)}; {used}{ignored}"

    @property
    def used(self) -> set[int]:
        return {column.index_ for column in self.columns.values()}

    @property
    def unused(self) -> list[str]:
        used = self.used
        return [cell for index, cell in enumerate(self.header.cells) if cell and index not in used]

    def assumed_units(self, roles: Sequence[str], unit: float | None, option: str) -> list[str]:
        """The headers among these roles' that are taken in base units, as none is stated."""
        columns = [self.columns[role] for role in roles if role in self.columns]
        bare = [column.header for column in columns if not (column.scale or unit)]
        for column in columns:
            if bare and column.scale and column.scale != 1:
                raise InputError(
                    f"{self.header.place}: {show(column.header)} states a unit and "
                    f"{show(bare[0])} does not; give {option}"
                )
        return bare

    def refuse_near_misses(self, roles: Sequence[str], hint: str) -> None:
        """Refuse to ignore a header that matches `hint` while none of these roles is settled."""
        if {*self.columns, *self.source.chosen}.isdisjoint(roles):
            for header in self.unused:
                if re.search(hint, " ".join(words(header))):
                    raise InputError(
                        f"{self.header.place}: {show(header)} may be the {' or '.join(roles)}; "
                        f"say so with {' or '.join(f'--column {role}=NAME' for role in roles)}, "
                        f"or deny it with --column {roles[0]}="
                    )


def _by_number(
    places: Mapping[str, int], roles: Mapping[str, Role], header: Row, width: int
) -> dict[str, Column]:
    columns = {}
    for role, index in places.items():
        if index >= width:
            raise InputError(f"{header.place}: has no column {index + 1} for {role}")
        name = header.cells[index] if header.cells else f"column {index + 1}"
        columns[role] = Column(index, name, _match(name, roles[role], name)[1])
    return columns


class _Header(NamedTuple):
    delimiter: str
    row: Row
    found: dict[str, list[Column]]


def _best_header(
    sheet: Sheet, roles: Mapping[str, Role], required: Sequence[set[str]], chosen: Mapping[str, str]
) -> _Header | None:
    """Of the rows that name a `required` set: one that the rows below line up with, if any."""
    best, best_rank = None, (False, False, 0)
    for delimiter in sheet.delimiters:
        rows = sheet.first_rows(delimiter)
        for n, row in enumerate(rows):
            found, below = _matches(row, roles, chosen), rows[n + 1 :]
            if not found or not any(need <= found.keys() for need in required):
                continue
            if delimiter == " " and layout.is_prose(row, below):
                continue
            if all(layout.is_tagged_data(row, c[0].index_, rows) for c in found.values()):
                continue
            # Words split off at spaces may name more roles than the headers that they are part of.
            apart = delimiter != " " and len(row.cells) > 1
            rank = layout.lines_up(row, below, delimiter), apart, len(found)
            if rank > best_rank:
                best, best_rank = _Header(delimiter, row, found), rank
    return best


def find_table(
    sheet: Sheet, source: Source, roles: Mapping[str, Role], required: Sequence[set[str]]
) -> Table | None:
    """The table under the header that names the most roles, among them one `required` set.

    None if no header fits.
    """
    roles = {name: role for name, role in roles.items() if source.chosen.get(name) != ""}
    chosen = {role: name for role, name in source.chosen.items() if role in roles}
    numbered = {role: int(n) - 1 for role, n in chosen.items() if re.fullmatch(r"[1-9]\d{0,3}", n)}
    best = _best_header(sheet, roles, [need - numbered.keys() for need in required], chosen)
    if best is None:
        if not any(need <= numbered.keys() for need in required):
            return None
        for role in chosen.keys() - numbered.keys():
            raise InputError(f"has no column {show(chosen[role])} for {role}")
        return table_by_position(sheet, source, roles, numbered)
    delimiter, header, found = best
    for role in chosen.keys() - found.keys() - numbered.keys():
        raise InputError(f"{header.place}: has no column {show(chosen[role])} for {role}")
    if "name" in found and "name" not in chosen:  # an id and a name: the earlier alias wins
        aliases = roles["name"].names.split()
        found["name"].sort(key=lambda column: aliases.index("".join(words(column.header))))
    for role, columns in found.items():
        plain = [c for c in columns if not re.search(roles[role].lesser, "".join(words(c.header)))]
        columns[:] = plain or columns
        if len(columns) > 1 and role != "name":
            raise InputError(
                f"{header.place}: {show(columns[0].header)} and {show(columns[1].header)} "
                f"could both be {role}; choose with --column {role}=NAME or its number"
            )
    everything = sheet.rows(delimiter, source.notes)
    rows = [row for row in everything if row.line > header.line]
    layout.check_widths(rows, len(header.cells), delimiter)
    named = {
        role: columns[0]
        for role, columns in found.items()
        if columns[0].index_ not in numbered.values()
    }
    named |= _by_number(numbered, roles, header, len(header.cells))
    if not any(need <= named.keys() for need in required):
        lost = min(found.keys() - named.keys())
        raise InputError(
            f"{header.place}: --column takes {show(found[lost][0].header)} from {lost}; "
            "give that role a column too, or if the number is meant for one file, say which, "
            "as in --column gains.source=1"
        )
    titles = [row for row in everything if row.line < header.line]
    places = [column.index_ for role, column in named.items() if roles[role].units]
    for row in titles:
        model = rows[0] if rows else row
        if len(row.cells) == len(model.cells) and layout.holds_values(row, places, model):
            raise InputError(
                f"{row.place}: looks like data, but the header is on {header.place}; "
                "move it below, or start it with '# ' if it is a title"
            )
    layout.note_titles(titles, source.notes)
    if any(map(looks_numeric, header.cells)):
        layout.note_header(header, source.notes)
    return Table(source, delimiter, named, rows, header)


def table_by_position(
    sheet: Sheet, source: Source, roles: Mapping[str, Role], places: Mapping[str, int]
) -> Table:
    delimiter = layout.numeric_delimiter(sheet)
    values = [index for role, index in places.items() if roles[role].units]
    titles, rows = layout.data_rows(sheet.rows(delimiter, source.notes), values)
    header = rows[0]._replace(cells=[])
    if titles and len(titles[-1].cells) == len(rows[0].cells):
        header = titles.pop()
        layout.note_header(header, source.notes)
    width = len(rows[0].cells)
    layout.check_widths(rows, width, delimiter, remarks=not header.cells)
    layout.note_titles(titles, source.notes)
    return Table(source, delimiter, _by_number(places, roles, header, width), rows, header)
