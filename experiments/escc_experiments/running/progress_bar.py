"""The progress bar, on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress as rich_progress
from rich.console import Console

Report = Callable[[int, int], None]
"""Takes the amount done and the amount due."""


@contextlib.contextmanager
def progress_bar(unit: str, shown: bool) -> Iterator[Report]:
    console = Console(stderr=True)
    with rich_progress.Progress(
        rich_progress.BarColumn(),
        rich_progress.MofNCompleteColumn(),
        unit,
        rich_progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not (shown and (console.is_terminal or console.is_jupyter)),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, due: bar.update(task, completed=done, total=due)
