"""Names for types that the whole project uses."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

StrPath: TypeAlias = str | os.PathLike[str]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One row of a structured array; compiled code reads its columns as attributes."""
Table: TypeAlias = Any
"""A structured array."""
