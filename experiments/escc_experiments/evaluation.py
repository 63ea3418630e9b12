"""Running every policy on the same episodes, at one scenario or across a sweep."""

import contextlib
import itertools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from escc_env import ESCCEnv, InputError, Scenario
from escc_env.description import describe
from escc_env.files.folders import claim, versions
from escc_env.own_episodes import NetworkFunction, NetworkList
from escc_env.presets import ScenarioLike
from escc_env.scenario import HELD
from escc_env.support import limits
from escc_env.support.aliases import StrPath
from escc_env.support.errors import printable, whole_number
from escc_experiments.comparison import Comparison
from escc_experiments.running.columns import Row, mean_of_runs
from escc_experiments.running.episodes import Asked, Draws
from escc_experiments.running.journal import Journal, settings_in
from escc_experiments.running.measuring import checked_measures
from escc_experiments.running.named_policies import NamedPolicy, Specs, default_policies, resolve
from escc_experiments.running.points import Points, Swept, points_of
from escc_experiments.running.rows import Cell, above_the_bound, collect_rows
from escc_experiments.running.workers import Workers

FORMAT, EARLIER_FORMAT = "escc-results/2", "escc-results/1"
_EPISODES = 100
_MOST_ROWS = 2_000_000


def _grid(
    points: Sequence[dict[str, Any]],
    scenarios: Sequence[Scenario],
    policies: Sequence[NamedPolicy],
    seeds: range,
    redrawn: bool,
) -> list[list[Cell]]:
    """For each point, a cell for each policy."""
    functions = {id(f): f for s in scenarios if isinstance(f := s.networks, NetworkFunction)}
    draws = {key: Draws(function, seeds[0], redrawn) for key, function in functions.items()}
    grid = []
    for point, scenario in zip(points, scenarios):
        files = point.keys() & set(HELD)  # each counts by its content, not by its name
        known = point | {field: describe(scenario)[field] for field in files}
        asked = Asked(scenario, seeds, draws.get(id(scenario.networks)))
        grid.append([Cell(known, asked, policy) for policy in policies])
    return grid


def _comparison(point: dict[str, Any], scenario: Scenario, cells: Sequence[Cell]) -> Comparison:
    seeds = cells[0].asked.seeds
    rows = {cell.policy.label: cell.row_for_each_seed() for cell in cells}
    checked, terms = above_the_bound(rows), dict[str, dict[str, Any]]()
    runs: dict[str, list[list[Row]]] = {}
    for cell in cells:
        label = cell.policy.run_of or cell.policy.label
        runs.setdefault(label, []).append(checked[cell.policy.label])
        terms[label] = {t: v for t, v in cell.terms.items() if t != "fit" or not cell.policy.run_of}
    rows = {
        label: own[0] if len(own) == 1 else [*map(mean_of_runs, zip(*own))]
        for label, own in runs.items()
    }
    return Comparison(scenario, seeds, rows, point, terms)


def _head(points: Points, named: Sequence[NamedPolicy], seeds: range) -> dict[str, Any]:
    """What a folder says of its run. A rerun must have the same `settings`."""
    return {
        "settings": {
            "scenario": points.shared(),
            "swept": sorted(points.labels[0]),
            "seed": seeds[0],
        },
        "episodes": len(seeds),
        "policies": {c.label: {"spec": c.spec, "fingerprint": c.fingerprint} for c in named},
        "versions": versions(),
    }


def _check_folder(out: StrPath | None, resume: bool) -> None:
    if out is None and resume:
        raise InputError("resume: needs out (--out), the folder of the run to carry on")
    if out is not None and settings_in(out).get("format") == EARLIER_FORMAT:
        message = (
            f"{out}: holds an earlier release's results, which are not mixed with new ones; choose "
            f"a new folder. escc_experiments.load_results({os.fspath(out)!r}) reads these"
        )
        raise InputError(printable(message))


def _check_moves(swept: Points, named: Sequence[NamedPolicy]) -> None:
    """Without reviews only a controller moves pairs, and only the user's own may pay for that."""
    reviews = any(scenario.review_interval_s for scenario in swept.scenarios)
    if "switch_energy_j" in swept.labels[0] and not (reviews or any(p.users_code for p in named)):
        raise InputError(
            "switch_energy_j: changes nothing, as these policies move pairs only at reviews; "
            "set review_interval_s too"
        )


def sweep(
    fields: Swept,
    policies: Specs | None = None,
    scenario: ScenarioLike = "paper",
    episodes: int | None = None,
    seed: int = 0,
    *,
    measures: Mapping[str, Any] | None = None,
    out: StrPath | None = None,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    allow_pickle: bool = False,
    **overrides: Any,
) -> list[Comparison]:
    """`evaluate` at every combination of some values. Returns a comparison for each.

    `fields` maps names to lists of values, or to dicts that give each value a label. A name is a
    scenario field, a keyword of the function that `scenario` is, or "scenario" for whole ones.
    """
    points, workers = points_of(fields, scenario, overrides), Workers(jobs, scheduler)
    return play_points(
        points, policies, measures, episodes, seed, out, resume, workers, progress, allow_pickle
    )


def play_points(
    swept: Points,
    policies: Specs | None,
    measures: Mapping[str, Any] | None,
    episodes: int | None,
    seed: int,
    out: StrPath | None,
    resume: bool,
    workers: Workers,
    progress: bool,
    allow_pickle: bool,
) -> list[Comparison]:
    points, scenarios = swept.labels, swept.scenarios
    if episodes is None:
        lists = [s.networks.count for s in scenarios if isinstance(s.networks, NetworkList)]
        episodes = max(lists, default=_EPISODES)
    episodes = whole_number("episodes", episodes, 1, _MOST_ROWS // len(points))
    seed = whole_number("seed", seed, 0, limits.MAX_SEED - episodes + 1)
    seeds, workers = range(seed, seed + episodes), workers.checked()
    _check_folder(out, resume)
    envs = list(map(ESCCEnv, scenarios))
    named = resolve(default_policies(envs) if policies is None else policies, envs, allow_pickle)
    own = checked_measures(measures, points[0])
    named = [policy if policy.is_bound else policy._replace(measures=own) for policy in named]
    _check_moves(swept, named)
    grid = _grid(points, scenarios, named, seeds, out is not None or workers != Workers())
    with contextlib.ExitStack() as stack:
        folder, head = None, {}
        if out is not None:
            head = _head(swept, named, seeds)
            notes = {name: value for name, value in head.items() if name != "settings"}
            folder = stack.enter_context(claim(out, FORMAT, head["settings"], notes))
        collect_rows([*itertools.chain(*grid)], Journal(folder, resume), workers, progress)
        comparisons = [*map(_comparison, points, scenarios, grid)]
        if folder is not None:
            from escc_experiments.reports.outputs import write_outputs  # loads matplotlib

            del head["settings"]["scenario"]  # each result holds the one that it played
            write_outputs(comparisons, {"format": FORMAT, **head}, folder)
    if failures := [failure for comparison in comparisons for failure in comparison.failures]:
        warnings.warn(f"{len(failures)} episodes failed; first, {failures[0]}", stacklevel=3)
    return comparisons


def evaluate(
    policies: Specs | None = None,
    scenario: ScenarioLike = "paper",
    episodes: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Play each policy on the episodes of seeds `seed`, `seed + 1`, ...

    `episodes` is 100 by default; a list of networks is played once through. `policies` lists names,
    or maps labels to a name, a trained agent's path, an SB3 model, `"module:factory"` or a factory:
    a function that takes the environment and returns `policy(observation, info)`, or returns the
    environment in wrappers and such a policy.

    A name may carry options, as in `"lookahead(effort=4)"`. `"bound"` is the proven bound alone.
    A list of policies under one label, or a folder of `train_seeds`, is shown as one policy.

    `measures` maps names to functions of an episode's `pair_totals()`, or to wrapper classes,
    whose return is taken. Each is then a column like any other.

    `out` is a folder that keeps the results. A rerun plays what is missing, and all that ran your
    own code, unless `resume=True` says that this has not changed. `jobs` or `scheduler` spread the
    work. Other keywords are `sweep`'s, or override scenario fields.
    """
    return sweep({}, policies, scenario, episodes, seed, **options)[0]
