"""Writes that leave either the old file or the whole new one."""

import contextlib
import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, printable

PARTIAL_PREFIX = ".partial-"


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path}: cannot be written: it is not a regular file")
    scratch = target.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def new_folder(path: StrPath) -> Iterator[Path]:
    """Yield a scratch folder. If the block succeeds, its files go to `path`, a new or empty folder.

    One that exists is filled and never replaced, since a shell may stand in it.
    """
    target = Path(os.path.realpath(path))
    prefix = f"{PARTIAL_PREFIX}{target.name[:100]}-"

    def is_scratch(entry: Path) -> bool:
        return re.fullmatch(rf"{re.escape(prefix)}[0-9a-f]{{12}}", entry.name) is not None

    def check_unused() -> None:
        if target.exists() and not (target.is_dir() and all(map(is_scratch, target.iterdir()))):
            raise InputError(f"{path}: exists already; choose a new or empty folder")

    scratch = (target if os.path.isdir(target) else target.parent) / (prefix + secrets.token_hex(6))
    try:
        check_unused()
        scratch.mkdir(parents=True)
        yield scratch
        check_unused()
        if target.exists():
            for entry in scratch.iterdir():
                entry.rename(target / entry.name)
        else:
            scratch.rename(target)
        for home in (target, target.parent):  # what runs that were killed left behind
            for leftover in filter(is_scratch, home.glob(f"{PARTIAL_PREFIX}*")):
                shutil.rmtree(leftover, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))


def _cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a user's name as a formula."""
    if not isinstance(value, str):
        return "" if value != value else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])
    write_text(path, text.getvalue())
