"""The progress bar, on standard error."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as rich_progress
from rich.console import Console

from escc_env.lowlevel.compiling import Notice

Report = Callable[[int, int], None]
"""Takes the amount done and the amount due."""
_REFRESHES_PER_S = 4


def _bar(unit: str, console: Console) -> rich_progress.Progress:
    """rich draws it in ASCII where the console is not UTF-8."""
    return rich_progress.Progress(
        rich_progress.BarColumn(),
        rich_progress.MofNCompleteColumn(),
        unit,
        rich_progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=_REFRESHES_PER_S,
    )


@contextlib.contextmanager
def _in_terminal(unit: str, console: Console) -> Iterator[Report]:
    with _bar(unit, console) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, due: bar.update(task, completed=done, total=due)


@contextlib.contextmanager
def _in_notebook(unit: str) -> Iterator[Report]:
    """One line, redrawn after a carriage return. rich's live display would need ipywidgets."""
    console = Console(stderr=True, force_jupyter=False, color_system=None, width=79)
    bar, drawn_at = _bar(unit, console), -math.inf
    task = bar.add_task(unit, total=None)

    def draw(end: str) -> None:
        with console.capture() as line:
            console.print(bar)
        print("\r" + line.get().rstrip().ljust(console.width), end=end, file=sys.stderr, flush=True)

    def report(done: int, due: int) -> None:
        nonlocal drawn_at
        bar.update(task, completed=done, total=due)
        if time.monotonic() - drawn_at >= 1 / _REFRESHES_PER_S:
            drawn_at = time.monotonic()
            draw("")

    try:
        yield report
    finally:
        if drawn_at > -math.inf:
            draw("\n")


@contextlib.contextmanager
def _in_a_log(unit: str) -> Iterator[Report]:
    """No bar can be drawn, so a long run says once what it is doing."""
    notice = Notice(f"Still working through {unit}. A terminal would show their progress.")
    with notice.waiting():
        yield lambda done, due: notice.check() if done < due else None


def progress_bar(unit: str, shown: bool) -> contextlib.AbstractContextManager[Report]:
    console = Console(stderr=True)
    if shown and console.is_jupyter:
        return _in_notebook(unit)
    if shown and console.is_terminal:
        return _in_terminal(unit, console)
    return _in_a_log(unit) if shown else contextlib.nullcontext(lambda done, due: None)
