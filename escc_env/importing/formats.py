"""From a file or a DataFrame to its cells. The file's suffix says which library reads it."""

import csv
import io
import json
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import clevercsv
import numpy as np
import pandas
from pandas import DataFrame

from escc_env.files.reading import check_size, decode_text, read_bytes
from escc_env.importing.cells import as_cell, is_value, some
from escc_env.importing.options import SEPARATORS, Source
from escc_env.support import limits
from escc_env.support.errors import InputError, MissingExtraError, require, show

TITLE_ROWS = 60
"""How far down a table may start."""
_MOST_ROWS = {"nodes": limits.MAX_NODES, "traffic": limits.MAX_PAIRS, "movement": 2_000_000}
_COMMENT = re.compile(r"(?m)^(?:#+(?: |$)|//)(.*)")
_SHEET_ROWS = 2**20
_END = "\ue000"
_NO_STORED_VALUE = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
# WGS 84, and the datums of Europe, North America and Australia that lie within metres of it.
_GEOGRAPHIC = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844)\b", re.IGNORECASE)
_MERCATOR = re.compile(r"\b(3857|3395|3785|900913|102100)\b")


class Sheet(NamedTuple):
    cells: DataFrame
    """The rows that are not blank, by their numbers. None pads those that end early."""
    counted_as: str = "row"
    separator: str = ""
    label: str = ""
    """The name of the worksheet or variable, which may say what its numbers are."""
    stated: Mapping[str, Any] = {}
    """The JSON above a k7 trace."""
    columns: Mapping[str, str] = {}
    """The columns whose roles the format itself fixes."""

    def place(self, number: int) -> str:
        return f"{self.counted_as} {number}" if number else "the header"


def _check_size(source: Source, rows: int, values: int) -> None:
    limits.check_values(values)
    if rows > (most := _MOST_ROWS.get(source.kind, limits.MAX_FILE_VALUES)) + TITLE_ROWS:
        raise InputError(f"has more than the limit of {most:,} rows")


def _typed(frame: DataFrame, source: Source, **fields: Any) -> Sheet:
    """A header that is more than 0, 1, 2 becomes row 0, and an index of labels the first column."""
    _check_size(source, len(frame), frame.size)
    index, headed = frame.index, not isinstance(frame.columns, pandas.RangeIndex)
    if any(index.names) or index.dtype.kind != "i" or (headed and {*index} == {*frame.columns}):
        frame = frame.reset_index(allow_duplicates=True)
    rows = np.vstack([[*frame.columns.to_flat_index().astype(object)], frame.to_numpy(object)])
    cells = DataFrame(np.frompyfunc(as_cell, 1, 1)(rows), dtype=object).iloc[int(not headed) :]
    return Sheet(cells[(cells != "").any(axis=1)], **fields)


def _without_comments(text: str, notes: list[str]) -> str:
    """The last one above the table stays if it has no numbers, as it may be the header."""
    start = re.search(r"(?m)^(?!#+(?: |$)|//).*\S", text)

    def kept(comment: re.Match[str]) -> str:
        is_last = start is not None and comment.end() + 1 == start.start()
        return comment[1] if is_last and not re.search(r"\b\d", comment[1]) else ""

    if numeric := [found for found in _COMMENT.findall(text) if re.search(r"\b\d", found)]:
        notes.append(f"skipped {len(numeric)} comments that hold numbers, from {show(numeric[0])}")
    return _COMMENT.sub(kept, text)


def _separator(text: str, source: Source) -> str:
    if source.options.separator:
        return next(mark for mark, name in SEPARATORS.items() if name == source.options.separator)
    lines = [line.strip(" ") for line in text[:100_000].split("\n") if re.search(r"\w", line)]
    sample = "\n".join(lines[: max(3, min(100, 20_000 // max(map(len, lines), default=1)))])
    sample = re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", sample)  # a timestamp is one cell
    if (dialect := clevercsv.Detector().detect(sample, delimiters=SEPARATORS)) is None:
        raise InputError("cannot tell what separates its cells; give --separator, such as commas")
    return dialect.delimiter or "\t"


def _text(data: bytes, source: Source) -> Sheet:
    text = unicodedata.normalize("NFC", decode_text(data, source.options.encoding))
    stated = {}
    if k7 := re.match(r'\{\s*".{0,99999}\}[ ,;]*(?=\n)', text):
        stated, text = json.loads(k7[0].rstrip(" ,;")), text[k7.end() :]
        source.notes.append(f"read the JSON above the table, with {some([*stated])}")
    text = _without_comments(text.replace("\u200b", ""), source.notes)
    if (separator := _separator(text, source)) == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    _check_size(source, 0, text.count(separator) + text.count("\n"))
    # A quote that is never closed swallows the rest of the file, and so this last line too.
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            rows[line] = cells
        line = reader.line_num + 1
    if (last := rows.popitem())[1] != [_END]:
        raise InputError(f"line {last[0]}: a quote is never closed")
    _check_size(source, len(rows), len(rows) * max(map(len, rows.values()), default=0) // 4)
    return Sheet(DataFrame([*rows.values()], [*rows], dtype=object), "line", separator, "", stated)


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def _chosen(source: Source, wanted: str | None, names: Sequence[str], what: str) -> str:
    """The table that the user named, else the only one, else the one named as its kind."""
    key = (wanted or source.kind).casefold()
    alike = [n for n in names if n == wanted] or [n for n in names if n.casefold() == key]
    if len(alike) == 1 or (wanted is None and len(names) == 1):
        return (alike or names)[0]
    lacks = "" if wanted is None else f"no {show(wanted)}, but "
    raise InputError(f"has {lacks}the {what} {some(names)}; choose with --table {source.kind}=NAME")


def _workbook(data: bytes, source: Source) -> Sheet:
    """With defusedxml installed, openpyxl expands no entity."""
    with _archive(data) as archive:
        for name in archive.namelist():
            if formula := _NO_STORED_VALUE.search(archive.read(name)):
                raise InputError(
                    f"cell {formula[1].decode()}: its formula has no stored value; "
                    "open the workbook in a spreadsheet program and save it"
                )
    with pandas.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
        titles = book.sheet_names
        if source.table is None and len(titles) > 1:  # a sheet of notes is no table
            tops = book.parse(None, header=None, nrows=TITLE_ROWS).items()
            titles = [
                t for t, top in tops if top.map(as_cell).map(is_value).any(axis=None)
            ] or titles
        title = _chosen(source, source.table, titles, "sheets")
        frame = book.parse(title, header=None, nrows=_SHEET_ROWS, dtype=object, na_filter=False)
    source.notes.append(f"opened the sheet {show(title)} (--table)")
    cells = _typed(DataFrame(frame.to_numpy()), source).cells
    cells = cells.loc[:, (cells != "").any().cummax()]  # a table need not start in column A
    return Sheet(cells[[not str(row[0]).startswith("# ") for row in cells.to_numpy()]], label=title)


def _arrays(arrays: Mapping[str, Any], source: Source) -> Sheet:
    """One array as the table, or vectors of one length as its columns."""
    if source.table is not None:
        names = [_chosen(source, name, [*arrays], "variables") for name in source.table.split(",")]
    else:  # lone numbers and texts are settings that were saved along
        names = [name for name, array in arrays.items() if np.size(array) > 1] or [*arrays]
        shapes = {np.squeeze(arrays[name]).shape for name in names}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            names = [_chosen(source, None, names, "variables")]
    if others := [name for name in arrays if name not in names]:
        source.notes.append(f"ignored the variables {some(others)} (--table)")
    chosen = {name: np.atleast_1d(np.squeeze(arrays[name])) for name in names}
    for name, array in chosen.items():
        _check_size(source, len(array), array.size * len(names))
        if array.ndim > 2 or array.dtype.kind == "c" or array.size == 1:
            raise InputError(
                f"{show(name)} has shape {array.shape} of {array.dtype}: no real table"
            )
    is_table = len(names) == 1 and (array.ndim == 2 or array.dtype.names)
    return _typed(DataFrame(array if is_table else chosen), source, label=names[0])


def _npy(data: bytes, source: Source) -> Sheet:
    return _arrays({"values": np.load(io.BytesIO(data), allow_pickle=False)}, source)


def _npz(data: bytes, source: Source) -> Sheet:
    with _archive(data), np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return _arrays(arrays, source)


def _matlab(data: bytes, source: Source) -> Sheet:
    """SciPy crashes on some damaged files, so it loads them in a process of its own."""
    from loky import ProcessPoolExecutor
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(data))}
    limits.check_values(sum(int(np.prod(shape, dtype=float)) for shape in shapes.values()))
    with ProcessPoolExecutor(1) as pool:
        found = pool.submit(loadmat, io.BytesIO(data), squeeze_me=True).result()
    return _arrays({name: found[name] for name in shapes if name in found}, source)


def _parquet(data: bytes, source: Source) -> Sheet:
    require("parquet", "pyarrow")
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(data))
    _check_size(source, about.num_rows, about.num_rows * about.num_columns)
    limits.check_bytes(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    return _typed(pandas.read_parquet(io.BytesIO(data)), source)


def _geojson(data: bytes, source: Source) -> Sheet:
    check_size(text := decode_text(data, source.options.encoding))
    document, planar = json.loads(text), source.options.position_unit is not None
    crs = str(document.get("crs") or ("" if planar else "CRS84"))
    if _MERCATOR.search(crs):
        raise InputError("crs: is Mercator, which stretches distances; use WGS 84")
    if not (planar or _GEOGRAPHIC.search(crs)):
        raise InputError("crs: is not WGS 84; if its coordinates are lengths, give --position-unit")
    axes = ("longitude", "latitude") if _GEOGRAPHIC.search(crs) else ("x", "y")
    headers, rows = [f"geometry.{axis}" for axis in axes], []
    for n, feature in enumerate(document.get("features", [document]), 1):
        geometry, properties = feature.get("geometry", feature) or {}, feature.get("properties")
        if (kind := geometry.get("type")) not in ("Point", "MultiPoint"):
            raise InputError(f"feature {n}: is {show(kind)}, but only GeoJSON points can be nodes")
        fields = ({"id": feature["id"]} if "id" in feature else {}) | (properties or {})
        points = [geometry["coordinates"]] if kind == "Point" else geometry["coordinates"]
        if axes[0] == "longitude" and any(abs(point[1]) > 90 for point in points):
            raise InputError(f"feature {n}: is no latitude; for lengths, give --position-unit")
        rows += [dict(zip(headers, point)) | fields for point in points]
    _check_size(source, len(rows), len(rows) * len({key for row in rows for key in row}))
    columns = dict.fromkeys(("x", "y", "latitude", "longitude"), "") | dict(zip(axes, headers))
    return _typed(DataFrame(rows, dtype=object), source, counted_as="point", columns=columns)


_READERS: dict[str, Callable[[bytes, Source], Sheet]] = {
    ".xlsx": _workbook,
    ".npz": _npz,
    ".mat": _matlab,
    ".npy": _npy,
    ".parquet": _parquet,
    ".geojson": _geojson,
    ".json": _geojson,
}


def suffix_of(source: Source) -> str | None:
    """What says that the table is no text: its file's suffix, or "" for a DataFrame."""
    if isinstance(source.given, DataFrame):
        return ""
    suffix = Path(str(source.given).lower().removesuffix(".gz")).suffix
    return suffix if suffix in _READERS else None


def read_sheet(source: Source) -> Sheet:
    if (suffix := suffix_of(source)) not in (".xlsx", ".npz", ".mat") and source.table is not None:
        raise InputError(
            f"has no sheets or variables, so no {show(source.table)}; leave out --table"
        )
    if suffix == "":
        return _typed(source.given, source)
    data = read_bytes(source.given, limits.MAX_FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _READERS[suffix](data, source) if suffix else _text(data, source)
    except (InputError, MissingExtraError):
        raise
    except Exception as error:  # damaged bytes surface as a dozen kinds
        raise InputError(f"cannot be read as {suffix or 'text'}: {str(error)[:200]}") from None


def wanted_rows(sheet: Sheet, source: Source) -> Sheet:
    """Of the rows that hold values, only those with one of the words of `--rows`."""
    if source.rows is None:
        return sheet
    words, cells = {word.strip().casefold() for word in source.rows.split(",")}, sheet.cells
    wanted = cells.map(lambda cell: str(cell).casefold() in words).any(axis=1)
    if not wanted.any():
        raise InputError(f"no row has a cell {show(source.rows)} (--rows)")
    kept = wanted | ~cells.fillna("").map(is_value).any(axis=1)
    source.notes.append(f"skipped {(~kept).sum()} rows without {show(source.rows)} (--rows)")
    return sheet._replace(cells=cells[kept])
