"""Finding a table's header, and which column has which role."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from escc_env.importing.rows import (
    DELIMITERS,
    Row,
    check_widths,
    data_rows,
    first_rows,
    looks_numeric,
    numeric_delimiter,
    split_rows,
)
from escc_env.support.errors import InputError, show


class Role(NamedTuple):
    """What a column can be for: the headers that mean it, and the units that they may state."""

    names: str
    units: Mapping[str, float] = {}


class Column(NamedTuple):
    index_: int
    header: str
    scale: float | None = None
    """The size of the unit that the header states, if it states one."""


def _words(header: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", header[:200]).replace("/s", "ps").replace("°", " deg")
    return re.findall(r"[^\W_]+", plain.casefold())


def _match(header: str, role: Role, wanted: str | None) -> tuple[bool, float | None]:
    """Whether the header names the role, and the unit that it ends with."""
    words = _words(header)
    scale = role.units.get(words[-1]) if words else None
    if wanted is not None:
        return header.casefold() == wanted.strip().casefold(), scale
    names = role.names.split()
    if "".join(words) in names:
        return True, None
    stem = words[:-2] if words[-2:-1] == ["in"] else words[:-1]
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
        self, delimiter: str, columns: dict[str, Column], rows: list[Row], header: Row
    ) -> None:
        self.delimiter, self.columns, self.rows, self.header = delimiter, columns, rows, header
        if not rows:
            raise InputError("has no rows of data")

    def cells(self, role: str) -> list[str]:
        index = self.columns[role].index_
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def fault(self, n: int, role: str, cause: str) -> InputError:
        """An error about a role's cell in data row `n`."""
        row, column = self.rows[n], self.columns[role]
        value = row.cells[column.index_] if column.index_ < len(row.cells) else ""
        return InputError(f"line {row.line}: {show(column.header)} is {show(value)}: {cause}")

    def summary(self) -> str:
        used = ", ".join(f"{role} from {show(c.header)}" for role, c in self.columns.items())
        ignored = f"; ignored {', '.join(map(show, self.unused[:12]))}" if self.unused else ""
        return f"{len(self.rows)} rows separated by {DELIMITERS[self.delimiter]}; {used}{ignored}"

    @property
    def unused(self) -> list[str]:
        used = {column.index_ for column in self.columns.values()}
        return [cell for index, cell in enumerate(self.header.cells) if cell and index not in used]

    def assumed_units(self, roles: Sequence[str], unit: float | None, option: str) -> list[str]:
        """The headers among these roles' that are taken in base units, as none is stated."""
        columns = [self.columns[role] for role in roles if role in self.columns]
        bare = [column.header for column in columns if not (column.scale or unit)]
        for column in columns:
            if bare and column.scale and column.scale != 1:
                raise InputError(
                    f"line {self.header.line}: {show(column.header)} states a unit and "
                    f"{show(bare[0])} does not; give {option}"
                )
        return bare

    def refuse_near_misses(self, roles: Sequence[str], hint: str) -> None:
        """Refuse to ignore a header that matches `hint` while none of these roles has a column."""
        if not self.columns.keys() & set(roles):
            for header in self.unused:
                if re.search(hint, " ".join(_words(header))):
                    raise InputError(
                        f"line {self.header.line}: {show(header)} may be the {roles[0]}; say so "
                        f"with --column {roles[0]}=NAME and its unit, "
                        f"or deny it with --column {roles[0]}="
                    )


def _by_number(
    places: Mapping[str, int], roles: Mapping[str, Role], header: Row, width: int
) -> dict[str, Column]:
    columns = {}
    for role, index in places.items():
        if index >= width:
            raise InputError(f"line {header.line}: has no column {index + 1} for {role}")
        name = header.cells[index] if header.cells else f"column {index + 1}"
        columns[role] = Column(index, name, _match(name, roles[role], name)[1])
    return columns


def find_table(
    text: str, roles: Mapping[str, Role], required: Sequence[set[str]], chosen: Mapping[str, str]
) -> Table | None:
    """The table under the header that names the most roles, among them one `required` set.

    `chosen` gives the user's header, or column number from 1, for some roles, or "" for none.
    None if no header fits.
    """
    roles = {name: role for name, role in roles.items() if chosen.get(name) != ""}
    chosen = {role: name for role, name in chosen.items() if role in roles}
    numbered = {role: int(n) - 1 for role, n in chosen.items() if re.fullmatch(r"[1-9]\d{0,3}", n)}
    best: tuple[int, str, Row, dict[str, list[Column]]] | None = None
    for delimiter in DELIMITERS:
        for row in first_rows(text, delimiter):
            found = _matches(row, roles, chosen)
            if any(need <= found.keys() | numbered.keys() for need in required) and found:
                if best is None or len(found) > best[0]:
                    best = len(found), delimiter, row, found
    if best is None:
        if not any(need <= numbered.keys() for need in required):
            return None
        return table_by_position(text, numbered, roles)
    _, delimiter, header, found = best
    for role in chosen.keys() - found.keys() - numbered.keys():
        raise InputError(f"line {header.line}: has no column {show(chosen[role])} for {role}")
    if "name" in found and "name" not in chosen:  # an id and a name: the earlier alias wins
        aliases = roles["name"].names.split()
        found["name"].sort(key=lambda column: aliases.index("".join(_words(column.header))))
    for role, columns in found.items():
        if len(columns) > 1 and role != "name":
            raise InputError(
                f"line {header.line}: {show(columns[0].header)} and {show(columns[1].header)} "
                f"could both be {role}; choose with --column {role}=NAME or its number"
            )
    rows = [row for row in split_rows(text, delimiter) if row.line > header.line]
    check_widths(rows, len(header.cells), delimiter)
    by_number = _by_number(numbered, roles, header, len(header.cells))
    named = {
        role: columns[0]
        for role, columns in found.items()
        if columns[0].index_ not in numbered.values()
    }
    return Table(delimiter, named | by_number, rows, header)


def table_by_position(text: str, places: Mapping[str, int], roles: Mapping[str, Role]) -> Table:
    delimiter = numeric_delimiter(text)
    titles, rows = data_rows(text, delimiter)
    width = len(rows[0].cells)
    check_widths(rows, width, delimiter)
    header = titles[-1] if titles and len(titles[-1].cells) == width else Row(rows[0].line, [])
    return Table(delimiter, _by_number(places, roles, header, width), rows, header)
