"""The random generators that a whole process shares: `random`'s, numpy's and torch's."""

import contextlib
import importlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np


def torch_generator() -> Any:
    """None until somebody has imported torch, which takes seconds."""
    if sys.modules.get("torch") is None:
        return None
    return importlib.import_module("torch").default_generator  # waits for an import under way


@contextlib.contextmanager
def restoring_generators() -> Iterator[None]:
    """The caller's streams carry on afterwards, whatever was seeded or drawn meanwhile."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        if (generator := torch_generator()) is not None:
            stack.callback(generator.set_state, generator.get_state())
        yield
