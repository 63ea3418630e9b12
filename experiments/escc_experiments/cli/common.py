"""Options and output that several commands share."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

from typer import Context, Option

from escc_env.support.errors import printable
from escc_experiments.running.named_policies import split_assignments as split_assignments
from escc_experiments.running.named_policies import value_of as value_of

ScenarioOption = Annotated[
    str,
    Option(help="A preset, a TOML file, a network file, a folder of them, or file.py:function."),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="FIELD=VALUE",
        help="Set a scenario field, or a keyword of your function. Repeatable.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Jobs = Annotated[int, Option(help="The number of local processes.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler.")]
AllowPickle = Annotated[
    bool, Option("--allow-pickle", help="Load Stable-Baselines3 zip files, which can run code.")
]
Frames = Annotated[
    int | None, Option(help="Whole frames per channel. Default: real shares; 20 for milp and bnb.")
]
SolverOption = Annotated[str, Option(help="exact, bnb, milp, grc, direct or search.")]
TimeLimit = Annotated[float | None, Option(help="Seconds; the best so far is returned.")]
At = Annotated[float | None, Option(help="Take only the pairs present at this time, in seconds.")]


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


def typed(context: Context, name: str) -> bool:
    """Whether the user gave this option, even if with its default value."""
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def warn_of_ignored(context: Context, names: Iterable[str], cause: str) -> None:
    """Name those of these options that the user gave, as this run has no use for them."""
    flags = {parameter.name: parameter.opts[0] for parameter in context.command.params}
    if given := [flags[name] for name in names if typed(context, name)]:
        say(f"warning: {', '.join(given)}: ignored, as {cause}")


def warn_of_ignored_fields(fields: Iterable[str], cause: str) -> None:
    if given := sorted(fields):
        say(f"warning: --set {', '.join(given)}: ignored, as {cause}")


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def overrides(items: Iterable[str] | None) -> dict[str, Any]:
    return {name: value_of(text) for name, text in split_assignments("--set", items).items()}
