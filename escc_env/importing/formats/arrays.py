"""NumPy's files, and named arrays as a table."""

import io
import math
from collections.abc import Mapping

import numpy as np

from escc_env.importing.formats.archive import check_size, choose, parsing
from escc_env.importing.matrix import MAX_MEASURED_NODES
from escc_env.importing.rows import Row, as_cell, some
from escc_env.importing.sheet import GridSheet, Sheet
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

MAGIC = b"\x93NUMPY"
Variable = Array | str
"""An array, or why it cannot be read, which matters only if it is the one wanted."""


def read_npy(data: bytes) -> Variable:
    with parsing("a NumPy file"):
        file, npy = io.BytesIO(data), np.lib.format
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            return "is a NumPy array of pickled objects, which could run code; save plain numbers"
        # NumPy would set aside whatever the header claims.
        if math.prod(shape) > limits.MAX_FILE_VALUES:
            return f"holds more than the limit of {limits.MAX_FILE_VALUES:,} values"
        if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
            raise EOFError
        return npy.read_array(io.BytesIO(data), allow_pickle=False)


def _checked(name: str, array: Variable) -> Array:
    """Without the axes of length 1 that MATLAB gives every vector."""
    if isinstance(array, str):
        cause = array
    elif array.dtype.kind == "c":
        cause = "is complex; save positions as two columns, or power gains as abs(h)**2"
    elif array.dtype.kind not in "iufUSM" and not array.dtype.names:
        cause = f"holds {array.dtype.name} values, not numbers or text"
    elif array.size == 0 or array.squeeze().ndim > (1 if array.dtype.names else 2):
        cause = f"has shape {array.shape}, but a table has rows and columns"
    else:
        return np.atleast_1d(array.squeeze())
    raise InputError(f"{show(name)} {cause}" if name else cause)


def _cells(vector: Array) -> list[str]:
    if vector.dtype.kind == "M":
        vector = np.datetime_as_string(vector, unit="us")
    elif vector.dtype.kind == "S":
        vector = np.char.decode(vector, "utf-8", "replace")
    elif vector.dtype.kind == "f":
        vector = vector.astype(np.float64)
    with parsing("an array"):
        return list(map(as_cell, vector.tolist()))


def _from_columns(columns: Mapping[str, Variable], source: Source) -> Sheet:
    vectors = [_checked(name, array) for name, array in columns.items()]
    if any(v.shape != (len(vectors[0]),) or v.dtype.names for v in vectors):
        raise InputError(f"{some(columns)} are not columns of one length")
    check_size(source, len(vectors[0]), len(vectors) * len(vectors[0]))
    rows = [list(columns), *map(list, zip(*map(_cells, vectors)))]
    return GridSheet(Row(n, cells, "row") for n, cells in enumerate(rows))


def _from_array(name: str, variable: Variable, source: Source) -> Sheet:
    array = _checked(name, variable)
    if array.dtype.names:
        return _from_columns({field: array[field] for field in array.dtype.names}, source)
    if array.ndim == 1:
        return _from_columns({name or "column 1": array}, source)
    check_size(source, len(array), array.size)
    if array.shape[1] > MAX_MEASURED_NODES + 1:
        raise InputError(f"has more than the limit of {MAX_MEASURED_NODES:,} columns")
    return GridSheet((Row(n, _cells(row), "row") for n, row in enumerate(array, 1)), name)


def to_sheet(variables: Mapping[str, Variable], source: Source) -> Sheet:
    """One array as the table, or vectors of one length as its columns."""
    # Lone numbers and texts are settings that were saved along.
    tables = {k: v for k, v in variables.items() if isinstance(v, str) or v.size > 1} or variables
    vectors = {
        v.size if not isinstance(v, str) and v.squeeze().ndim == 1 and not v.dtype.names else None
        for v in tables.values()
    }
    if source.table is None and len(vectors) == 1 and None not in vectors:
        names = list(tables)
    elif source.table is None or source.table in variables:
        names = [choose(source, tables if source.table is None else variables, "variables")]
    else:
        wanted = source.table.split(",")
        names = [choose(source._replace(table=n), variables, "variables") for n in wanted]
    if others := [name for name in variables if name not in names]:
        source.notes.append(f"ignored the variables {some(others)} (--table)")
    if len(names) == 1:
        return _from_array(names[0], variables[names[0]], source)
    return _from_columns({name: variables[name] for name in names}, source)
