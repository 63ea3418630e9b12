"""From a file to its sheet. The content decides the format, not the name."""

import contextlib
import json
import re
import unicodedata
from typing import Any

from escc_env.files.text import decode_text, read_bytes
from escc_env.importing.formats import archive, arrays, geojson, matlab, workbook
from escc_env.importing.rows import CELL_BREAK, check_size, looks_like_value, without_comments
from escc_env.importing.sheet import Sheet, TextSheet
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.errors import InputError, show

_NO_TABLES = {
    r"\s*<(\?xml|!--|(?i:!doctype)|[\w:]+[^<>]{0,999}>\s*<[\w:]+[^<]{0,999}(<[\w:][^<]{0,999}){0,9}"
    r"(/>|</))": "XML or HTML",
    r"(#.*+\n|\s)*+\$(node_|ns_|god_)": "an ns-2 movement script",
    r"%YAML|---\n[\w-]+:": "YAML",
    r"\{\\rtf": "an RTF document",
}
# Only its general coordinate form lists every link, a row each.
_MATRIX_MARKET = re.compile(r"%%MatrixMarket matrix (array|coordinate (?!\w+ general))")
_NO_ROW = re.compile(r"""[\[\]{}<$]|- |"?[\w-]+"?:\s|.*(/>|</\w+>|\}|\]\s*\])[\s,]*$""")
_SEARCH = 100_000


def _ends_as_table(text: str) -> bool:
    """JSON, YAML or markup may be only the titles of a table, so a file's start proves nothing."""
    lines = [line.strip() for line in text[-_SEARCH:].split("\n")[1:]]
    last = next((line for line in lines[::-1] if line and not line.startswith(("#", "//"))), "")
    cells = CELL_BREAK.split(last.replace('"', "").rstrip(","))
    valued = any(map(looks_like_value, cells)) and not (len(cells) == 1 and last.endswith(","))
    return valued and not _NO_ROW.match(last)


def _refuse_other_notations(text: str, kind: str) -> None:
    for pattern, what in _NO_TABLES.items():
        if re.match(pattern, text[:_SEARCH]):
            moves = kind != "movement" and ("ns-2" in what or "<fcd-export" in text[:_SEARCH])
            hint = ", or give this file as --movement" if moves else ""
            raise InputError(f"is {what}; save the table as CSV{hint}")


def _without_json(text: str, notes: list[str]) -> tuple[str, dict[str, Any]]:
    """The text with blank lines for a JSON object above a table, and that object."""
    with contextlib.suppress(ValueError, RecursionError):
        if start := re.match(r"\s*(?=\{)", text):
            stated, end = json.JSONDecoder().raw_decode(text[:_SEARCH], start.end())
            if re.match(r"[\s,;]*+[^{\[\x1e]", text[end : end + _SEARCH]):
                fields = (f"{show(key)}: {show(value)}" for key, value in [*stated.items()][:12])
                notes.append(f"read the JSON above the table: {', '.join(fields)}")
                return "\n" * text.count("\n", 0, end) + text[end:], stated
    return text, {}


def _from_text(data: bytes, source: Source) -> Sheet:
    notes = source.notes
    text, assumed = decode_text(data, source.options.encoding, "; save the table as CSV")
    if _MATRIX_MARKET.match(text):
        raise InputError("is a Matrix Market file; save the table as CSV")
    if assumed:
        notes.append("assumed Windows-1252 for the names in a file that is not UTF-8 (--encoding)")
    table, stated = _without_json(text, notes)
    if not (stated or _ends_as_table(text)):
        _refuse_other_notations(text, source.kind)
        if geojson.is_json(text):
            return geojson.read(text, source)
    check_size(text, source.most_rows)
    sheet = TextSheet(without_comments(unicodedata.normalize("NFC", table), notes))
    sheet.stated = stated
    lines = text[:10_000].split("\n")
    sheet.opening = _opening([CELL_BREAK.split(line.strip()) for line in lines])
    return sheet


def _opening(lines: list[list[str]]) -> str:
    """The comments and the lines of words above the first line with a value."""
    said = []
    for cells in lines:
        if not cells[0].startswith(("#", "//")) and any(map(looks_like_value, cells[-2:])):
            break
        said += cells
    return " ".join(said)


def _from_container(data: bytes, source: Source) -> Sheet | None:
    if data.startswith(arrays.MAGIC) and not source.table:
        return arrays.to_sheet({"": arrays.read_npy(data)}, source)
    if matlab.is_mat(data):
        return arrays.to_sheet(matlab.read(data), source)
    if not data.startswith(b"PK\x03\x04"):
        return None
    members = archive.unzipped(data)
    if "xl/workbook.xml" in members:
        sheet = workbook.read(members, source)
        sheet.opening = _opening([row.filled for row in sheet.first_rows("")])
        return sheet
    found = {name.removesuffix(".npy"): arrays.read_npy(npy) for name, npy in members.items()}
    return arrays.to_sheet(found, source)


def open_sheet(source: Source) -> Sheet:
    data = read_bytes(source.path, limits.MAX_FILE_BYTES)
    sheet = _from_container(data, source)
    if sheet is None:
        if source.table is not None:
            raise InputError(
                f"has no sheets or variables, so no {show(source.table)}; leave out --table"
            )
        sheet = _from_text(data, source)
    if source.rows is not None:
        sheet.wanted = frozenset(word.strip().casefold() for word in source.rows.split(","))
        if not all(word and not looks_like_value(word) for word in sheet.wanted):
            raise InputError(f"--rows: must be words that mark rows, got {show(source.rows)}")
    return sheet
