"""Where machine code is kept, and how damage to it is noticed."""

import contextlib
import hashlib
import os
import platform
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding as llvm
import numba
from filelock import FileLock, Timeout

from escc_env.compiling.sources import source_digest

_SEAL = "contents.sha256"
_PATIENCE_S = 10


def _machine() -> bytes:
    """What code must be compiled for. A home folder may be shared by machines that differ in it."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    host = (platform.machine(), sys.platform, llvm.get_host_cpu_name(), features)
    chosen = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
    settings = [getattr(numba.config, name) for name in chosen]
    return repr((host, settings, numba.__version__, sys.implementation.cache_tag)).encode()


def folder_for(module: str, name: str) -> Path:
    """The folder of one kernel, compiled from these sources for this machine."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    digest = hashlib.sha256(_machine() + source_digest(module)).hexdigest()[:16]
    return Path(root or Path.home() / ".cache", "escc-env", f"{name}-{digest}")


def _contents(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.nb[ic]*"))


def _checksum(folder: Path) -> bytes:
    files = (path.name.encode() + path.read_bytes() for path in _contents(folder))
    return hashlib.sha256(b"".join(files)).digest()


@contextlib.contextmanager
def opened(folder: Path) -> Iterator[None]:
    """Lock a folder, and empty it unless it is as `seal` left it: damaged code may still load."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / "lock", timeout=_PATIENCE_S).acquire()
    except Timeout:  # without flock, a process that is killed leaves its lock behind
        cause = "stays locked, so its code is compiled anew; delete it if that goes on"
        warnings.warn(f"{folder} {cause}", stacklevel=1)
        raise
    with held:
        if not (folder / _SEAL).exists() or (folder / _SEAL).read_bytes() != _checksum(folder):
            for path in _contents(folder):
                path.unlink()
        yield


def seal(folder: Path) -> None:
    (folder / _SEAL).write_bytes(_checksum(folder))
