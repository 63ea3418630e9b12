"""Finished work, saved as it comes: one JSON line a record, in a folder that `claim` has locked."""

import json
import os
import secrets
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

from escc_env import InputError
from escc_env.files.folders import SETTINGS_FILE
from escc_env.files.reading import naming, read_document
from escc_env.support.aliases import StrPath

FILE = "journal.jsonl"
_RUN = "~"


def settings_in(folder: StrPath) -> dict[str, Any]:
    """What a folder says of its run and its format. Empty if it has had none."""
    path = Path(folder, SETTINGS_FILE)
    if not os.path.isfile(path):
        return {}
    with naming(path):
        return read_document(path)[0]


class Journal:
    """A mapping from keys to records. Without a folder it is kept in memory only.

    With `resume`, the user vouches that their code is the same as in the run before.
    """

    def __init__(self, folder: Path | None, resume: bool = False) -> None:
        self.records: dict[str, Any] = {}
        self.is_stored, self.resume = folder is not None, resume
        self.run = _RUN + secrets.token_hex(6)
        self._path = None if folder is None else folder / FILE
        self._whole_bytes: int | None = None
        """Where a record starts that a kill cut short. It is dropped before the next is added."""
        if self._path is not None and self._path.exists():
            self._read(self._path)

    def _read(self, path: Path) -> None:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    self._whole_bytes = file.tell() - len(line)
                    break
                try:
                    key, record = json.loads(line)
                    self.records[key] = dict(record)
                except (ValueError, TypeError, RecursionError):
                    raise InputError(
                        f"{path}: line {number} is damaged; delete that line"
                    ) from None

    def run_of(self, names: Container[str]) -> str:
        """The run whose records count for the user's code. Keys read `name version+run episode`."""
        for key in reversed(self.records) if self.resume else ():
            name, version, _ = key.rsplit(" ", 2)
            if name in names and _RUN in version:
                return version[version.rindex(_RUN) :]
        return self.run

    def found(self, keys: Iterable[tuple[int, str]]) -> dict[int, Any]:
        """What an earlier run stored under these keys, by the number beside each key.

        A key may need a digest, so without a folder they are not even made.
        """
        records = self.records if self.is_stored else {}
        return {n: records[key] for n, key in keys if key in records} if records else {}

    def add(self, records: Mapping[str, Any]) -> None:
        self.records.update(records)
        if self._path is not None and records:
            lines = "".join(f"{json.dumps(item)}\n" for item in records.items())
            try:
                if self._whole_bytes is not None:
                    os.truncate(self._path, self._whole_bytes)
                    self._whole_bytes = None
                with self._path.open("ab") as file:
                    file.write(lines.encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None
