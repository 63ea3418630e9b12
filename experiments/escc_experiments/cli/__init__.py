"""The `escc` command."""

import functools
import sys
import warnings
from collections.abc import Sequence

import typer

from escc_env import InputError
from escc_env.support.errors import MissingExtraError
from escc_experiments.cli import (
    compare,
    compiling,
    generate,
    importing,
    render,
    reproduce,
    solve,
    train,
)
from escc_experiments.cli.common import say
from escc_experiments.running.workers import WorkerLostError

app = typer.Typer(
    help="Energy-efficient cooperative relaying: compare policies, solve networks, train agents.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(compare.compare)
app.command()(solve.solve)
app.command("import")(importing.import_tables)
app.command()(generate.generate)
app.command()(render.render)
app.command()(train.train)
app.command()(reproduce.reproduce)
app.command("compile")(compiling.compile_all)


def run(arguments: Sequence[str]) -> int:
    """Exit codes: 0 for an answer, 1 if some work failed, 2 for bad input, 130 for Ctrl-C."""
    try:
        with warnings.catch_warnings():
            say_once = functools.cache(say)
            warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
            code = app(list(arguments) or ["--help"], prog_name="escc", standalone_mode=False)
    except typer.TyperException as error:
        say(f"error: {error.format_message()}")
        return 2
    except (InputError, MissingExtraError, WorkerLostError) as error:
        say(f"error: {error}")
        return 1 if isinstance(error, WorkerLostError) else 2
    except KeyboardInterrupt:
        code = 130
    except typer.Abort as abort:  # typer's word for Ctrl-C, but also for any EOFError
        if not isinstance(abort.__cause__, KeyboardInterrupt):
            raise abort.__cause__ or abort from None
        code = 130
    if code == 130:
        say(
            "Interrupted. A run with an output folder carries on when you repeat the command. "
            "With compare, add --resume to keep the results of your own code."
        )
    return int(code or 0)


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
