"""The rows of the tables that compiled code works on."""

from typing import Any

import numpy as np

_STORED_AS: dict[object, str] = {float: "f8", int: "i4", bool: "?"}


def row_type(**columns: Any) -> np.dtype[Any]:
    """A row with these columns. They are attributes of it, in compiled code and in Python alike.

    A kind is `float`, `int`, `bool`, a numpy type, or `(float, shape)` for a small array.
    """
    stored = [(name, _STORED_AS.get(kind, kind)) for name, kind in columns.items()]
    return np.dtype((np.record, np.dtype(stored, align=True)))
