"""Files that hold several tables: unpacking them within the limits, and choosing one."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import NamedTuple

from escc_env.importing.rows import LINES_TO_SEARCH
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


def check_unzipped(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"is larger than the limit of {limits.MAX_FILE_BYTES / 2**20:g} MiB (unzipped)"
        )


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
        check_unzipped(sum(member.file_size for member in members))
        contents = {}
        for member in members:
            # Only these two methods stop at the size asked for, whatever the stream would yield.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is a zip archive packed by another method than deflate")
            with archive.open(member) as file:
                contents[member.filename] = file.read(member.file_size)
        return contents


class Choice(NamedTuple):
    """Which of a file's tables is wanted, and how large it may be."""

    kind: str
    name: str | None
    most_rows: int

    def among(self, names: Collection[str], what: str) -> str:
        """The one that the user named, else the only one, else the one named as its kind."""
        wanted = self.kind if self.name is None else self.name
        if wanted in names or (self.name is None and len(names) == 1):
            return wanted if wanted in names else next(iter(names))
        alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if len(alike) == 1:
            return alike[0]
        if not names:
            raise InputError("holds no table")
        lacks = "" if self.name is None else f"no {show(self.name)}, but "
        raise InputError(
            f"has {lacks}the {what} {', '.join(map(show, list(names)[:12]))}; "
            f"choose with --table {self.kind}=NAME"
        )

    def check_size(self, rows: int, values: int) -> None:
        if values > limits.MAX_FILE_VALUES:
            raise InputError(f"holds more than the limit of {limits.MAX_FILE_VALUES:,} values")
        if rows > self.most_rows + LINES_TO_SEARCH:
            raise InputError(f"has more than the limit of {self.most_rows:,} rows")
