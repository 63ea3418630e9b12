"""Telling the user what a long wait is for."""

import contextlib
import sys
from collections.abc import Iterator
from time import monotonic

QUIET_S = 2.0


class Notice:
    """One line on standard error, said once, when the waits that it explains have grown long."""

    def __init__(self, message: str) -> None:
        self.message, self._said = message, False
        self._waited_s = 0.0
        self._since: float | None = None

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        """Add this block to the wait. The work in it should call `check` now and then."""
        self._since = since = monotonic()
        try:
            yield
        finally:
            self._since, self._waited_s = None, self._waited_s + monotonic() - since

    def check(self) -> None:
        if (since := self._since) is not None and self._waited_s + monotonic() - since >= QUIET_S:
            self.say()

    def say(self) -> None:
        if not self._said and sys.stderr is not None:
            self._said = True
            with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the work
                print(self.message, file=sys.stderr, flush=True)
