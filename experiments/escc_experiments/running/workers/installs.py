"""Telling whether another process would compute what this one does."""

import contextlib
import hashlib
import os
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

PACKAGES = ("escc_env", "escc_solvers", "escc_agents", "escc_experiments")
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "highspy", "torch")
Install = dict[str, str]
"""A digest of our code, and the version of each library that takes part in the numbers."""


def _code_on_disk() -> str:
    """A digest of the sources and shipped weights, wherever and however they were installed."""
    files = {}
    for package in PACKAGES:
        spec: Any = find_spec(package)
        root = os.path.dirname(spec.origin)
        for folder, inner, names in os.walk(root):
            inner[:] = filter(str.isidentifier, inner)  # editors leave hidden copies
            for name in names:
                if name.endswith((".py", ".npz")) and not name.startswith("."):
                    key = package + folder.removeprefix(root).replace(os.sep, "/")
                    files[f"{key}/{name}"] = Path(folder, name)
    sha = hashlib.sha256()
    for name, path in sorted(files.items()):
        content = path.read_bytes()
        if name.endswith(".py"):
            content = content.replace(b"\r\n", b"\n")
        sha.update(f"{name} {len(content)} ".encode() + content)
    return sha.hexdigest()


def _on_disk() -> Install:
    found = {"escc-env": _code_on_disk()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name).partition("+")[0]
    return found


LOADED = _on_disk()
"""Taken on import, because a process keeps running its old code after an upgrade."""


def difference(workers: Install, ours: Install) -> str | None:
    """Why a worker might compute other numbers. A library that it lacks cannot change any."""
    restart = "install the same on both, and restart them"
    if workers.get("escc-env") != ours["escc-env"]:
        return f"has other escc-env code than this process; {restart}"
    if other := [name for name, version in ours.items() if workers.get(name, version) != version]:
        found = ", ".join(f"{name} {workers[name]} (here {ours[name]})" for name in other)
        return f"has {found}, so its numbers could differ; {restart}"
    return None
