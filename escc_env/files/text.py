"""The one place where a file's bytes become text."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator

from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, printable, show

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\xfd7zXZ": "an xz archive; unpack it, or use gzip",
    b"BZh91AY": "a bzip2 archive; unpack it, or use gzip",
}


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Put the file's name before any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


def read_bytes(path: StrPath, limit: int) -> bytes:
    """A file's content, unzipped if it is gzip, and never more than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
        if len(data) <= limit and data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise InputError(f"is larger than the limit of {limit / 2**20:g} MiB (unzipped)")
    return data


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


def read_text(path: StrPath, encoding: str | None = None) -> tuple[str, bool]:
    """A file's text with plain newlines, and whether its code page had to be assumed.

    Text that is neither marked nor UTF-8 is read as Windows-1252. Legacy code pages agree on
    digits and punctuation, so the assumption can only affect names.
    """
    data = read_bytes(path, limits.MAX_FILE_BYTES)
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(f"is {what}")
    text, assumed = _decode(data, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        raise InputError(f"line {text.count(chr(10), 0, at) + 1}: holds binary data, not text")
    if not text.strip():
        raise InputError("is empty")
    return text, assumed
