"""Finding the delimiter, the header and the rows of a text table."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from escc_env import limits
from escc_env.errors import InputError, show

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_END = "\ue000"
_LINES_TO_SEARCH = 60
_SEARCH_CHARACTERS = 2**22
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Role(NamedTuple):
    """What a column can be for: the headers that mean it, and the units that they may state."""

    names: str
    units: Mapping[str, float] = {}


class Column(NamedTuple):
    index_: int
    header: str
    scale: float | None = None
    """The size of the unit that the header states, if it states one."""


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


def without_comments(text: str) -> str:
    """Blank the lines that start with "# " or "//". A "#" before a header is only dropped."""

    def cleaned(match: re.Match[str]) -> str:
        start = match.start()
        if start < 10_000 and not re.search(r"(?m)^(?![#/]).*\d", text[:start]):  # above the data
            return "" if re.search(r"\d", match[2]) else match[2]
        if match[1] == "#" and match[2]:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"line {line}: {show(match[0])} may be data; start a comment with '# '"
            )
        return ""

    return re.sub(r"(?m)^(#(?![,;\t|\d])#*+ *+|//)(.*)", cleaned, text)


def check_cell_count(text: str) -> None:
    if sum(map(text.count, "\t;|,\n")) + text.count(" ") // 4 > limits.MAX_FILE_VALUES:
        raise InputError(f"holds more than the limit of {limits.MAX_FILE_VALUES:,} values")


def _first_rows(text: str, delimiter: str) -> list[Row]:
    rows = split_rows(text[:_SEARCH_CHARACTERS], delimiter, strict=False)
    return list(itertools.islice(rows, _LINES_TO_SEARCH))


def numeric_delimiter(text: str) -> str:
    """For a table without a header: the delimiter that yields the most numbers among its cells."""

    def score(delimiter: str) -> tuple[bool, float]:
        cells = [cell for row in _first_rows(text, delimiter) for cell in row.cells if cell]
        several = any(len(row.cells) > 1 for row in _first_rows(text, delimiter)[-2:])
        return several, round(sum(map(looks_numeric, cells)) / max(len(cells), 1), 1)

    return max(DELIMITERS, key=score)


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


def check_widths(rows: Sequence[Row], width: int, delimiter: str) -> None:
    """A row with a stray or missing delimiter would put values in the wrong columns."""
    for line, cells in rows:
        if any(cells[width:]) or (len(cells) < width and delimiter == " "):
            raise InputError(
                f"line {line}: has {len(cells)} cells separated by {DELIMITERS[delimiter]}, "
                f"where {width} are expected"
            )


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
        for row in _first_rows(text, delimiter):
            found = _matches(row, roles, chosen)
            if any(need <= found.keys() | numbered.keys() for need in required) and found:
                if best is None or len(found) > best[0]:
                    best = len(found), delimiter, row, found
    if best is None:
        if not any(need <= numbered.keys() for need in required):
            return None
        return table_by_position(text, numbered)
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
    by_number = {role: Column(index, f"column {index + 1}") for role, index in numbered.items()}
    named = {
        role: columns[0]
        for role, columns in found.items()
        if columns[0].index_ not in numbered.values()
    }
    return Table(delimiter, named | by_number, rows, header)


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


def table_by_position(text: str, places: Mapping[str, int]) -> Table:
    delimiter = numeric_delimiter(text)
    rows = data_rows(text, delimiter)[1]
    check_widths(rows, len(rows[0].cells), delimiter)
    columns = {role: Column(index, f"column {index + 1}") for role, index in places.items()}
    return Table(delimiter, columns, rows, Row(rows[0].line, []))
