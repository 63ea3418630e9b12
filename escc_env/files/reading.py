"""Reading text, JSON and TOML within limits, with field names in any letter case."""

import contextlib
import gzip
import io
import json
import re
import tomllib
import zlib
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import numpy as np

from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, printable, show
from escc_env.support.garbage import without_garbage_collection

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


_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_TOML_TEXT = re.compile(_STRING.pattern + r"|'[^'\n]*+'?|#[^\n]*+")
_MAX_TOML_BYTES = 2**16


def _fields(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        key = name.strip().lower()
        if key in fields:
            raise InputError(f"field {show(key)} is given twice in one object")
        fields[key] = value
    return fields


def check_size(text: str) -> None:
    """Refuse deep or crowded documents before a parser builds them."""
    bare = _STRING.sub("", text)
    limits.check_values(bare.count(",") + bare.count("[") + 4 * bare.count("{"))
    others = bytes(set(range(256)) - set(b"[]{}"))
    brackets = np.frombuffer(bare.encode("ascii", "ignore").translate(None, others), np.uint8)
    opens = np.isin(brackets, list(b"[{")).astype(np.int8)
    if np.cumsum(2 * opens - 1, dtype=np.int32).max(initial=0) > limits.MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {limits.MAX_NESTING} levels")


def parse_json(text: str) -> dict[str, Any]:
    check_size(text)
    try:
        document = json.loads(text, object_pairs_hook=_fields)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not valid JSON: {error.msg}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("holds a number with too many digits") from None
    if not isinstance(document, dict):
        raise InputError("must hold one JSON object")
    return document


def _parse_toml(text: str) -> dict[str, Any]:
    if len(text) > _MAX_TOML_BYTES:
        raise InputError(f"is larger than the limit of {_MAX_TOML_BYTES // 1024} KiB for TOML")
    bare = _TOML_TEXT.sub("", text)
    check_size(bare)
    if any(line.partition("=")[0].count(".") > limits.MAX_NESTING for line in bare.split("\n")):
        raise InputError(f"is nested deeper than the limit of {limits.MAX_NESTING} levels")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None
    return _fields(document.items())


@without_garbage_collection()
def read_document(path: StrPath) -> tuple[dict[str, Any], bool]:
    """A JSON or TOML file's fields, and whether it is JSON. The content decides, not the name."""
    text = decode_text(read_bytes(path, limits.MAX_FILE_BYTES))
    is_json = text.lstrip().startswith("{") or str(path).lower().endswith((".json", ".json.gz"))
    return (parse_json(text) if is_json else _parse_toml(text)), is_json


def check_format(document: dict[str, Any], *known: str) -> str:
    """Refuse a document of another kind, or of a version that this release does not know."""
    found = document.get("format")
    if isinstance(found, str) and found.strip().lower() in known:
        return found.strip().lower()
    newer = isinstance(found, str) and found.startswith(known[0].partition("/")[0] + "/")
    hint = "; a later release of escc-env may read it" if newer else ""
    raise InputError(f"format: must be {' or '.join(map(repr, known))}, got {show(found)}{hint}")
