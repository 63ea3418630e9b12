"""`escc compare`."""

import contextlib
import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from escc_env import ESCCEnv
from escc_env.presets import part_of
from escc_env.replaying import distinct_episodes
from escc_env.support.errors import InputError
from escc_experiments.cli import common
from escc_experiments.comparison import SWEEP_FORMAT
from escc_experiments.evaluation import play_points
from escc_experiments.running.named_policies import (
    DEFAULT_POLICIES,
    default_policies,
    split_specs,
    split_values,
)
from escc_experiments.running.points import SCENARIO, Points, points_of
from escc_experiments.running.workers import Workers

_FAILURES_SHOWN = 10


def _default_episodes(points: Points) -> int | None:
    if "networks" in points.labels[0]:
        return None
    scenarios = points.scenarios if SCENARIO in points.labels[0] else [points.base]
    return max(distinct_episodes(scenario) or 30 for scenario in scenarios)


def compare(
    scenario: common.ScenarioOption = "paper",
    policies: Annotated[
        str | None,
        Option(
            help="Names, trained agents' paths or module:factory, separated by commas. "
            f"Default: {', '.join(DEFAULT_POLICIES)}. Further "
            "names are max-min, quietest, priced, lookahead, hindsight and optimal. Options go in "
            "brackets: lookahead(effort=4)."
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(help="Episodes for each policy. Default: 30, or each given network once."),
    ] = None,
    seed: Annotated[int, Option(help="The first episode's seed.")] = 0,
    settings: common.Settings = None,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A,B,...",
            help="Repeat for each value of a field, of a keyword of your function, or of scenario. "
            "Repeatable.",
        ),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(
            metavar="FILE.py:NAME",
            help="A function of pair_totals(), or a wrapper whose return is taken. Repeatable.",
        ),
    ] = None,
    as_json: common.Json = False,
    out: Annotated[Path | None, Option(help="Keep results here; a rerun does the rest.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep the results of your own code too: it has not changed.")
    ] = False,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    allow_pickle: common.AllowPickle = False,
) -> None:
    """Play every policy on the same episodes, and show how far each is from the bound."""
    fields = {
        field: [common.value_of(value) for value in split_values(values)]
        for field, values in common.split_assignments("--sweep", sweep).items()
    }
    for given in fields.get(SCENARIO, [scenario]):
        if (chosen := part_of(given, "test")) != given:
            common.say(f"note: scoring on the held-out part, {chosen}")
    points = points_of(fields, scenario, common.overrides(settings))
    if policies is None:
        specs = default_policies([*map(ESCCEnv, points.scenarios)])
    else:
        specs = split_specs(policies)
    measures = {spec.rpartition(":")[2]: spec for spec in measure or ()}
    if len(measures) < len(measure or ()):
        raise InputError("--measure: two have the same name")
    episodes = _default_episodes(points) if episodes is None else episodes
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():  # policies may print
        warnings.filterwarnings("ignore", r"\d+ episodes failed")
        workers = Workers(jobs, scheduler)
        comparisons = play_points(
            points, specs, measures, episodes, seed, out, resume, workers, True, allow_pickle
        )
    if as_json:
        documents = [comparison.to_dict() for comparison in comparisons]
        common.print_json(
            {"format": SWEEP_FORMAT, "results": documents} if fields else documents[0]
        )
    else:
        print(*comparisons, sep="\n\n")
    if out is not None:
        common.say(f"Wrote episodes.csv, summary.json and plots to {out}")
    if failures := [failure for comparison in comparisons for failure in comparison.failures]:
        for failure in failures[:_FAILURES_SHOWN]:
            common.say(f"error: {failure}")
        if len(failures) > _FAILURES_SHOWN:
            common.say(f"error: {len(failures)} episodes failed in all; --json lists them")
        raise Exit(1)
