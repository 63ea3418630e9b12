"""numba's private cache of machine code, kept in our own folders."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

from escc_env.compiling import cache_folders

_CACHE_FAULTS = (OSError, RuntimeError)  # the second: no home folder, or numba found none to write


class CheckedCache(NullCache):  # type: ignore[misc]
    """numba's cache, in a folder that is locked and checked. If that fails, there is no cache."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @functools.cached_property
    def folder(self) -> Path:
        return cache_folders.folder_for(self.function.__module__, self.function.__name__)

    def _numbas(self) -> Any:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self.folder)
        try:
            cache = FunctionCache(self.function)
        finally:
            numba.config.CACHE_DIR = users_folder
        return cache if Path(cache.cache_path).is_relative_to(self.folder) else NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(*_CACHE_FAULTS), cache_folders.opened(self.folder):
            return self._numbas().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*_CACHE_FAULTS), cache_folders.opened(self.folder):
            self._numbas().save_overload(signature, compiled)
            cache_folders.seal(self.folder)
