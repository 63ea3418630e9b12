"""Files that hold several tables: unpacking them within the limits, and choosing one."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator

from escc_env.importing.rows import LINES_TO_SEARCH, some
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.errors import InputError, show

_MOST_MEMBERS = 10_000
_OTHER_ZIPS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    ".shp": "a zipped shapefile",
    ".kml": "a KMZ file",
    ".pkl": "a zipped pickle, such as PyTorch saves",
    ".iwa": "an Apple Numbers file",
}


@contextlib.contextmanager
def parsing(what: str) -> Iterator[None]:
    """Around a library's reader, from which damaged bytes surface as a dozen kinds of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(f"is {what} that is damaged or cut short; save it as CSV") from None


def unzipped(data: bytes) -> dict[str, bytes]:
    """The members of an .xlsx or .npz file."""
    if data.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise InputError(f"is a zip archive with more than {_MOST_MEMBERS:,} members")
    with parsing("a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members, names = archive.infolist(), archive.namelist()
        if "xl/workbook.xml" not in names and not all(name.endswith(".npy") for name in names):
            for ending, what in _OTHER_ZIPS.items():
                if any(name.lower().endswith(ending) for name in names):
                    raise InputError(f"is {what}; save the table as CSV")
            raise InputError("is a zip archive; unpack it, or use gzip")
        limits.check_bytes(sum(member.file_size for member in members))
        contents = {}
        for member in members:
            # Only these two methods stop at the size asked for, whatever the stream would yield.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is a zip archive packed by another method than deflate")
            with archive.open(member) as file:
                contents[member.filename] = file.read(member.file_size)
        return contents


def choose(source: Source, names: Collection[str], what: str) -> str:
    """The table that the user named, else the only one, else the one named as its kind."""
    wanted = source.kind if source.table is None else source.table
    if wanted in names or (source.table is None and len(names) == 1):
        return wanted if wanted in names else next(iter(names))
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    if not names:
        raise InputError("holds no table")
    lacks = "" if source.table is None else f"no {show(source.table)}, but "
    raise InputError(f"has {lacks}the {what} {some(names)}; choose with --table {source.kind}=NAME")


def check_size(source: Source, rows: int, values: int) -> None:
    limits.check_values(values)
    if rows > source.most_rows + LINES_TO_SEARCH:
        raise InputError(f"has more than the limit of {source.most_rows:,} rows")
