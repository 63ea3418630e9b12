"""Telling whether another process would compute what this one does."""

import contextlib
import functools
import hashlib
import os
import sys
import warnings
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from escc_env import InputError

PACKAGES = ("escc_env", "escc_solvers", "escc_agents", "escc_experiments")
PYTHON = "{}.{}".format(*sys.version_info)
OTHER_CODE = "has other escc-env code than this process; install the same on both, and restart them"
_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "highspy", "torch", "distributed")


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


LOADED = _code_on_disk()
"""Taken on import, because a process keeps running its old code after an upgrade."""


@functools.cache
def _libraries() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name).partition("+")[0]
    return found


def describe() -> dict[str, Any]:
    return {"loaded": LOADED, "on_disk": _code_on_disk(), "libraries": _libraries()}


def question() -> str:
    """An expression for the other process to evaluate: any Python reads text, but not bytecode."""
    python = "'%d.%d' % __import__('sys').version_info[:2]"
    install = f"__import__('importlib').import_module({__name__!r}).describe()"
    return f"{install} if {python} == {PYTHON!r} else {{'python': {python}}}"


def check(who: str, answer: dict[str, Any]) -> None:
    """Refuse a process by its answer to the `question`."""
    if "python" in answer:
        problem = f"runs Python {answer['python']}, which cannot read work from Python {PYTHON}"
    elif answer.get("loaded") != answer.get("on_disk"):
        problem = "was started before its escc-env changed; restart it"
    elif answer.get("loaded") != LOADED:
        problem = OTHER_CODE
    else:
        return
    raise InputError(f"scheduler: {who} {problem}")


def warn_of_libraries(answer: dict[str, Any]) -> None:
    theirs = answer["libraries"]
    if other := [
        f"{name} {theirs[name]} (here {own})"
        for name, own in _libraries().items()
        if theirs.get(name, own) != own
    ]:
        warnings.warn(f"a worker has {', '.join(other)}, so results may differ", stacklevel=1)
