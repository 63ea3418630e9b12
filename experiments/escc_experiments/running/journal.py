"""Finished work, saved as it comes: one JSON line a record, in a folder that `claim` has locked."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from escc_env import InputError

FILE = "journal.jsonl"


class Journal:
    """A mapping from keys to records. Without a folder it is kept in memory only."""

    def __init__(self, folder: Path | None) -> None:
        self.records: dict[str, Any] = {}
        self._path = None if folder is None else folder / FILE
        self.is_stored = folder is not None
        if self._path is not None and self._path.exists():
            self._read(self._path)

    def _read(self, path: Path) -> None:
        whole = 0
        with path.open("r+b") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):  # a kill cut this record short; it is done again
                    file.truncate(whole)
                    break
                whole += len(line)
                try:
                    key, record = json.loads(line)
                    self.records[key] = dict(record)
                except (ValueError, TypeError, RecursionError):
                    raise InputError(
                        f"{path}: line {number} is damaged; delete that line"
                    ) from None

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
                with self._path.open("ab") as file:
                    file.write(lines.encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None
