"""The progress bar, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

from escc_env.support.waits import Notice

Report = Callable[[int, int], None]
"""Takes the amount done and the amount due."""


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool) -> Iterator[Report]:
    """In a log no bar can be drawn, so a long run says once what it is doing."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    drawn = shown and sys.stderr is not None and (in_notebook or sys.stderr.isatty())
    notice = Notice(f"Still working through {unit}. A terminal would show their progress.")
    with tqdm(desc=unit, unit="", disable=not drawn, leave=False) as bar, notice.waiting():

        def report(done: int, due: int) -> None:
            bar.total = due
            bar.update(done - bar.n)
            if shown and not drawn and done < due:
                notice.check()

        yield report
