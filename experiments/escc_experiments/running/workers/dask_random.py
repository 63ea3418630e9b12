"""Keeping Dask's own draws out of an episode's random stream."""

import functools
import importlib.util
import random
import sys
from typing import Any


@functools.cache
def separate_dask_random() -> None:
    """Give Dask a `random` module of its own, in this process and for good.

    Its event loop draws from the global generator to size a result, to sample data for compression
    and to space retries. It does so while a task runs, and no lock of ours can hold it back.
    """
    spec: Any = importlib.util.find_spec("random")
    private = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(private)
    shared = random.seed.__self__  # type: ignore[attr-defined]
    for name, module in list(sys.modules.items()):
        if name == "dask.sizeof" or name.partition(".")[0] in ("distributed", "tornado"):
            for key, value in list(getattr(module, "__dict__", {}).items()):
                if value is random:
                    setattr(module, key, private)
                elif callable(value) and getattr(value, "__self__", None) is shared:
                    setattr(module, key, getattr(private, value.__name__))
