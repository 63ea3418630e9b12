"""numba's private form of machine code, kept in our own folders."""

import pickle
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from escc_env.compiling.cache_folders import KernelFolder


class CheckedCache(NullCache):  # type: ignore[misc]
    """numba's own cache is tied to the sources' paths, and must be writable to be read."""

    reduce, rebuild = staticmethod(CompileResult._reduce), staticmethod(CompileResult._rebuild)

    def __init__(self, folder: KernelFolder) -> None:
        self.folder = folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        code = self.folder.read(signature)
        if code is None:
            return None
        context.refresh()
        return self.rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses, which only hold in this process
            self.folder.write(signature, dumps(self.reduce(compiled)))
