"""MATLAB's files of versions 5 to 7, read by SciPy.

SciPy trusts a file's sizes and type codes, so that a damaged one can exhaust memory or crash the
interpreter. It is therefore given only variables whose framing has been checked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from escc_env.importing.formats.archive import parsing
from escc_env.importing.formats.arrays import Variable
from escc_env.support import limits

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHAR, _OPAQUE = 1, 4, 17
_PLAIN_CLASSES = {_CHAR, *range(6, 16)}
_COMPLEX = 0x800
_MOST_VARIABLES = 10_000
_UNREAD = {
    _CELL: "is a MATLAB cell array of more than names; write it as CSV with writecell",
    2: "is a MATLAB struct; save its fields with save -struct",
    5: "is a sparse MATLAB matrix; save full() of it",
}
_OBJECT = "is a MATLAB table, string or other object; write it as CSV with writetable"


def is_mat(data: bytes) -> bool:
    return data[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI") and 0 not in data[:4]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the content of each element in a run of them."""
    at = 0
    while at < len(data):
        code, size = struct.unpack_from(f"{order}II", data, at)
        if code >> 16:  # a small element keeps its content in the tag's second half
            code, size, start, end = code & 0xFFFF, code >> 16, at + 4, at + 8
        else:
            start, end = at + 8, at + 8 + size + (0 if code == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise EOFError
        yield code, data[start : start + size]
        at = end


def _inspect(matrix: memoryview, order: str, nested: bool = False) -> tuple[str, str | None]:
    """A variable's name, and why it is not read if it is not. Raises if it is damaged."""
    parts = _elements(matrix, order)
    (_, flag_bytes), (_, second), (_, name_bytes) = next(parts), next(parts), next(parts)
    flags, _ = struct.unpack(f"{order}II", flag_bytes)
    kind = flags & 0xFF
    name = bytes(second if kind == _OPAQUE else name_bytes).decode("latin-1")
    if kind not in _PLAIN_CLASSES and (kind != _CELL or nested):
        return name, _UNREAD.get(kind, _OBJECT)
    shape = struct.unpack(f"{order}{min(len(second) // 4, 32)}I", second)
    if max(math.prod(shape), *shape) > (
        limits.MAX_NODES if kind == _CELL else limits.MAX_FILE_VALUES
    ):
        return name, f"has shape {shape}, which is past the limit"
    for _ in range(math.prod(shape) if kind == _CELL else 2 if flags & _COMPLEX else 1):
        code, content = next(parts)
        if code not in ({_MATRIX} if kind == _CELL else _PLAIN_TYPES):
            raise ValueError(code)
        if kind == _CELL and len(content) and _inspect(content, order, nested=True)[1]:
            return name, _UNREAD[_CELL]
        if kind != _CELL and len(content) < math.prod(shape):
            raise EOFError
    if next(parts, None):
        raise ValueError(name)
    return name, None


def _load(header: bytes, matrix: memoryview, order: str, name: str) -> Variable:
    from scipy.io import loadmat

    tag = struct.pack(f"{order}II", _MATRIX, len(matrix))
    array: Variable = loadmat(io.BytesIO(header + tag + matrix))[name]
    if isinstance(array, str) or array.dtype != object:
        return array
    if not all(
        cell.size == 0 or (cell.size == 1 and cell.dtype.kind == "U") for cell in array.flat
    ):
        return _UNREAD[_CELL]
    names = [cell.item() if cell.size else "" for cell in array.flat]
    limits.check_memory("the names", 4 * len(names) * max(map(len, names), default=0))
    return np.reshape(names, array.shape)


def read(data: bytes) -> dict[str, Variable]:
    order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
    variables: dict[str, Variable] = {}
    unzipped = 0
    with parsing("a MATLAB file"):
        for n, (code, matrix) in enumerate(_elements(memoryview(data)[_HEADER_BYTES:], order)):
            if code == _COMPRESSED:
                stream = zlib.decompressobj()
                content = stream.decompress(matrix, limits.MAX_FILE_BYTES - unzipped + 1)
                limits.check_bytes(unzipped := unzipped + len(content))
                if not stream.eof:
                    raise EOFError
                code, matrix = next(_elements(memoryview(content), order))
            if code != _MATRIX or n > _MOST_VARIABLES:
                raise ValueError(code)
            name, cause = _inspect(matrix, order)
            if name:  # the workspace of functions and objects has none
                variables[name] = cause or _load(data[:_HEADER_BYTES], matrix, order, name)
    return variables
