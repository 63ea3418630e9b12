"""Where machine code is kept, what it was made from, and whose turn it is to make it.

numba only notices edits to a function's own file, so it would keep stale callees and constants.

A kernel has a folder, with a file for each set of argument types. No name depends on where the
sources or the cache lie, and reading needs no lock. So a cache can be moved, and can be read-only.
"""

import contextlib
import enum
import functools
import hashlib
import os
import platform
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from filelock import FileLock, Timeout

_CONSTANT = (int, float, tuple, np.generic, np.dtype)
_PLUMBING = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_sources: dict[str, bytes] = {}


def note_source(function: Callable[..., Any]) -> None:
    """Read a compiled function's file as it is imported: it may be edited before it is compiled."""
    path = Path(function.__globals__.get("__file__", ""))
    _sources[function.__module__] = path.read_bytes() if path.is_file() else b""


def _ingredients(module: str, seen: set[str]) -> Iterator[bytes]:
    """A module's source and constants, and those of the modules whose code it can call."""
    seen.add(module)
    yield _sources.get(module, b"")
    for name, value in sorted(vars(sys.modules[module]).items()):
        if isinstance(value, enum.EnumType):
            yield repr(value.__members__).encode()
        elif isinstance(value, _CONSTANT) and not name.startswith("__"):
            yield f"{name}={value!r}".encode()
        elif isinstance(value, ModuleType) or hasattr(value, "py_func"):
            home = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if home not in seen and (home in _sources or home.startswith("escc_")):
                yield from _ingredients(home, seen)


def source_digest(module: str) -> bytes:
    return hashlib.sha256(b"\0".join([_PLUMBING, *_ingredients(module, set())])).digest()


_CHECKSUM_BYTES = 32
_PATIENCE_S = 300.0
"""A lock that is held for longer is stuck. Without flock, a killed process leaves its behind."""

write_faults: list[OSError] = []
"""Why machine code that this process made could not be kept."""


def root() -> Path:
    """The folder of the whole cache."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        return Path(chosen or Path.home() / ".cache", "escc-env")
    except RuntimeError:
        raise FileNotFoundError("there is no home folder; set NUMBA_CACHE_DIR") from None


def _host_features() -> object:
    try:
        return llvm.get_host_cpu_features().flatten(), numba.config.ENABLE_AVX
    except RuntimeError:  # LLVM cannot list them on every system
        return None


def describe_machine() -> bytes:
    """What code is compiled for: this processor, unless the user has named another to numba."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    processor = (
        platform.machine(),
        llvm.get_host_cpu_name() if name is None else name,
        _host_features() if features is None else features,
    )
    # Only these tell a free-threaded Python from the usual one. Windows has no abiflags.
    build = getattr(sys, "abiflags", ""), sysconfig.get_config_var("Py_GIL_DISABLED")
    software = (sys.platform, sys.implementation.cache_tag, build, numba.__version__)
    return repr((processor, software, numba.config.OPT, numba.config.BOUNDSCHECK)).encode()


_MACHINE = describe_machine()  # now, as numba keeps to the processor that it started with


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class KernelFolder:
    """One kernel's machine code, from these sources and for this machine."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:
            raise TypeError(f"{function.__name__}: the cache cannot tell closures apart")
        self._function = function

    @functools.cached_property
    def _name(self) -> str:
        function = self._function
        made_of = _MACHINE + source_digest(function.__module__) + function.__qualname__.encode()
        return f"{function.__name__}-{_digest(made_of)}"

    def _path(self, signature: object, suffix: str) -> Path:
        return root() / self._name / f"{_digest(str(signature).encode())}.{suffix}"

    def read(self, signature: object) -> bytes | None:
        """None unless the file is exactly as it was written: damaged code may still load."""
        try:
            stored = self._path(signature, "code").read_bytes()
        except OSError:
            return None
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return code if hashlib.sha256(code).digest() == checksum else None

    def write(self, signature: object, code: bytes) -> None:
        """Readers see the whole file or none. A failure only loses the cache."""
        try:
            partial = self._path(signature, uuid.uuid4().hex)
            partial.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                partial.replace(self._path(signature, "code"))
            finally:
                partial.unlink(missing_ok=True)
        except OSError as fault:
            write_faults.append(fault.with_traceback(None))

    @contextlib.contextmanager
    def turn(self, signature: object, before_waiting: Callable[[], None]) -> Iterator[None]:
        """Wait until no other process compiles this. Where locks do not work, go ahead."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, NotImplementedError):
                path = self._path(signature, "lock")
                path.parent.mkdir(parents=True, exist_ok=True)
                try:
                    held.enter_context(FileLock(path, timeout=0))
                except Timeout:
                    before_waiting()
                    held.enter_context(FileLock(path, timeout=_PATIENCE_S))
            yield
