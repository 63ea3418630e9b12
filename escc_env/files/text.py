"""The one place where a file's bytes become text."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterator
from typing import Any

from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, printable, show

_GZIP, _CHUNK = b"\x1f\x8b", 2**20
_XML_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = {
    rb"\xfd7zXZ": "an xz",
    rb"BZh[1-9]1AY": "a bzip2",
    rb"\x28\xb5\x2f\xfd": "a Zstandard",
    rb"7z\xbc\xaf": "a 7z",
    rb"Rar!\x1a": "a RAR",
    rb".{257}ustar[\0 ][0 ][0\0]": "a tar",
}
_FOREIGN = {
    rb"PK(\x03\x04|\x05\x06)": "a zip archive, such as an .xlsx or .npz file",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file, such as an .xls spreadsheet",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is HDF5 (versions up to -v7 are not)",
    rb"MATLAB 5\.0": "a MATLAB file",
    rb"[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]\w*\0": (
        "a MATLAB 4 file"
    ),
    rb"\x93NUMPY": "a NumPy file",
    rb"(.{512})?\x89HDF\r\n": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"PAR1[\0\x15]": "a Parquet file",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"\x80[\x02-\x05]|\([dl]p\d\n|c(numpy|pandas|copy_reg)[\w.]*\n|[\]}]q[\0\x01]": (
        "a Python pickle, which could run code"
    ),
    rb"RD[AX]\d\n|X\n\0\0\0": "an R data file",
    rb"SQLite format 3\0": "an SQLite database or a GeoPackage",
    rb"\0\0\x27\x0a": "a shapefile",
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBase table, as shapefiles have",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}(\x4d\x3c|\x1a\x2b)": "a packet capture",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"II\*\0|MM\0\*": "a TIFF image",
    rb"BM.{4}\0{4}": "a BMP image",
    rb"RIFF.{4}WEBP": "a WebP image",
}


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Put the file's name before any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def read_bytes(path: StrPath, limit: int) -> bytes:
    """A file's content, unzipped if it is gzip, and never more than `limit` bytes."""
    with _reading(), open(path, "rb") as file:
        data = file.read(limit + 1)
        if len(data) <= limit and data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    limits.check_bytes(len(data), limit)
    return data


def text_chunks(path: StrPath, limit: int, encoding: str | None) -> Generator[str, None, None]:
    """A file's text with plain newlines, a piece at a time. Stray bytes are spelled out."""
    with _reading(), open(path, "rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        head = stream.read(2000)
        stream.seek(0)
        declared = _XML_ENCODING.match(head)
        name = encoding or _marked_encoding(head) or (declared[1].decode() if declared else "utf-8")
        try:
            text = io.TextIOWrapper(stream, name, errors="backslashreplace")
        except LookupError:
            raise InputError(f"encoding: {show(name)} is not a known text encoding") from None
        with text:
            while chunk := text.read(_CHUNK):
                limits.check_bytes(stream.tell(), limit)
                yield chunk.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) // 4 else None


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    named = encoding or _marked_encoding(data)
    try:
        return data.decode(named or "utf-8"), False
    except LookupError:
        raise InputError(f"encoding: {show(encoding)} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        # UTF-8 with a stray byte: any other reading would split one name into two spellings.
        lenient = data.decode("utf-8", errors="replace")
        broken = lenient.count("\ufffd")
        if named or len(lenient) - len(lenient.encode("ascii", "ignore")) > 4 * broken:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line}: is not valid {named or 'UTF-8'}") from None
    return data.decode("cp1252", errors="replace"), True


def decode_text(data: bytes, encoding: str | None = None, remedy: str = "") -> tuple[str, bool]:
    """The text with plain newlines, and whether its code page had to be assumed.

    Text that is neither marked nor UTF-8 is read as Windows-1252. Legacy code pages agree on
    digits and punctuation, so the assumption can only affect names. `remedy` ends the refusal of
    a format that is not text.
    """
    for signature, what in _ARCHIVES.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"is {what} archive; unpack it, or use gzip")
    for signature, what in _FOREIGN.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"is {what}{remedy}")
    text, assumed = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"line {line}: holds binary data, not text{remedy}")
    if not text.strip():
        raise InputError("is empty")
    return text, assumed
