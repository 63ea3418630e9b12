"""The one place where a file's bytes become text."""

import contextlib
import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from typing import Any

from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, printable, show

_GZIP, _CHUNK = b"\x1f\x8b", 2**20
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""Among all code pages, a few short names are too little to go by."""


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Put the file's name before any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None


@contextlib.contextmanager
def _opened(path: StrPath) -> Iterator[Any]:
    """The file's bytes as a stream, unzipped if it is gzip."""
    try:
        with open(path, "rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def read_bytes(path: StrPath, limit: int) -> bytes:
    """A file's content, and never more than `limit` bytes."""
    with _opened(path) as stream:
        data: bytes = stream.read(limit + 1)
    limits.check_bytes(len(data), limit)
    return data


def encoding_of(data: bytes) -> str:
    import chardet  # slow to load

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    if found["encoding"] is None:
        raise InputError(f"is not text, but {found['mime_type']}; is its suffix right?")
    return found["encoding"]


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain newlines."""
    encoding = encoding or encoding_of(data)
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding).read().lstrip("\ufeff").rstrip("\x1a")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"cannot be read as {show(encoding)}: {error}") from None
    if "\0" in text or not text.strip():
        raise InputError("holds binary data, not text" if "\0" in text else "is empty")
    return text


def text_chunks(path: StrPath, limit: int, encoding: str | None) -> Generator[str, None, None]:
    """A file's text with plain newlines, a piece at a time. Stray bytes are spelled out."""
    with _opened(path) as stream:
        encoding = encoding or encoding_of(stream.read(2**20))
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding, errors="backslashreplace") as text:
            while chunk := text.read(_CHUNK):
                limits.check_bytes(stream.tell(), limit)
                yield chunk.lstrip("\ufeff").rstrip("\x1a")
