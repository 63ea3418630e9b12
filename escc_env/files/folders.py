"""Folders that hold one long job's settings and output, so that a rerun can carry on."""

import contextlib
import json
import os
import platform
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from escc_env.files.reading import check_format, naming, read_document
from escc_env.files.writing import PARTIAL_PREFIX, write_text
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, show

SETTINGS_FILE = "settings.json"
_LOCK = ".escc-lock"
Migration = Callable[[dict[str, Any]], dict[str, Any]]


def versions(*more: str) -> dict[str, str]:
    packages = ("escc-env", "gymnasium", "numpy", "numba", "scipy", *more)
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in packages}


def _difference(stored: Any, wanted: Any, path: str) -> str | None:
    """The first setting that differs. One that is left out counts as None."""
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        stored, wanted = dict(enumerate(stored)), dict(enumerate(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (_difference(stored.get(k), wanted.get(k), f"{path}.{k}") for k in stored | wanted)
        return next(filter(None, found), None)
    return None if stored == wanted else f"{path[1:]} was {show(stored)}, and is now {show(wanted)}"


def check_unrelated(folder: Path) -> None:
    """Refuse a folder that holds files, but none of our settings."""
    if os.path.isdir(folder) and not os.path.exists(folder / SETTINGS_FILE):
        for entry in folder.glob("*"):
            if not entry.name.startswith((PARTIAL_PREFIX, _LOCK)):
                raise InputError(
                    f"{folder}: holds {show(entry.name)}; choose a new or empty folder"
                )


@contextlib.contextmanager
def claim(
    path: StrPath,
    form: str,
    settings: Mapping[str, Any],
    notes: Mapping[str, Any],
    migrate: Migration = dict,
) -> Iterator[Path]:
    """Lock a folder that is new, empty, or was started with the same `settings`.

    `notes` are recorded beside the settings, and may change from run to run. `migrate` brings
    what an earlier release recorded to the present format.
    """
    folder = Path(path)
    check_unrelated(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a folder: {error.strerror}") from None
    # Before the lock adds a file to a stranger's folder.
    _check_settings(folder, form, settings, migrate)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        # Without flock the file itself is the lock, and a run that is killed leaves it behind.
        cause = f"another run is using it; if none is, on any machine, delete {folder / _LOCK}"
        raise InputError(f"{path}: {cause}") from None
    except OSError as error:
        raise InputError(f"{folder / _LOCK}: cannot be locked: {error.strerror}") from None
    try:
        _check_settings(folder, form, settings, migrate)
        for leftover in folder.rglob(f"{PARTIAL_PREFIX}*"):
            leftover.unlink()
        document = {"format": form, "settings": settings, **notes}
        write_text(folder / SETTINGS_FILE, json.dumps(document, indent=1) + "\n")
        yield folder
    finally:
        lock.release()


def _check_settings(
    folder: Path, form: str, settings: Mapping[str, Any], migrate: Migration
) -> None:
    if os.path.exists(folder / SETTINGS_FILE):
        with naming(folder / SETTINGS_FILE):
            stored = migrate(read_document(folder / SETTINGS_FILE)[0])
            check_format(stored, form)
        if differs := _difference(stored.get("settings"), json.loads(json.dumps(settings)), ""):
            raise InputError(f"{folder}: has other settings ({differs}); choose a new folder")
