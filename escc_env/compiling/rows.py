"""The rows of the tables that compiled code works on."""

from typing import Any

import numpy as np


def row_type(floats: str, integers: str = "", flags: str = "", keys: str = "") -> np.dtype[Any]:
    """A row with these columns. They are attributes of it, in compiled code and in Python alike."""
    kinds = (("f8", floats), ("u8", keys), ("i4", integers), ("?", flags))
    columns = [(name, kind) for kind, names in kinds for name in names.split()]
    return np.dtype((np.record, np.dtype(columns, align=True)))
