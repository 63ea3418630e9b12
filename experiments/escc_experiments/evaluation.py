"""Running every policy on the same episodes, at one scenario or across a sweep."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCEnv, InputError, Scenario, load_scenario
from escc_env.lowlevel.inputs import (
    HELD,
    NetworkFunction,
    NetworkList,
    ScenarioLike,
    StrPath,
    limits,
    show,
    whole_number,
)
from escc_env.lowlevel.storage import claim, describe, digest, versions
from escc_experiments.comparison import Comparison
from escc_experiments.running.cells import Cell
from escc_experiments.running.journal import Journal
from escc_experiments.running.named_policies import DEFAULT_POLICIES, NamedPolicy, Specs, resolve
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.rows import collect_rows
from escc_experiments.running.workers import Workers
from escc_solvers.policies.baselines import scenario_for

FORMAT = "escc-results/1"
_EPISODES = 100
_MOST_ROWS = 2_000_000


def points_of(fields: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    axes = []
    for field, given in fields.items():
        values = [] if isinstance(given, str) or not hasattr(given, "__len__") else list(given)
        values = [v.item() if isinstance(v, np.generic) else v for v in values]
        values = [None if v == math.inf else v for v in values]
        plain = all(v is None or isinstance(v, int | float | str) for v in values)
        if not values or not plain or len(set(values)) < len(values):
            raise InputError(f"{field}: sweep a list of distinct numbers or strings: {show(given)}")
        axes.append(values)
    whole_number("the sweep's number of points", math.prod(map(len, axes)), 1, 10_000)
    return [dict(zip(fields, values)) for values in itertools.product(*axes)]


def _episode_names(scenario: Scenario, seeds: range, stored: bool) -> dict[int, str]:
    """A function may have changed for any seed, so its episodes are known by their content."""
    if isinstance(function := scenario.networks, NetworkFunction):
        function.check_repeats(seeds[0])
        if stored:
            return {seed: f"{seed}@{digest(function.at(seed))[-16:]}" for seed in seeds}
    return {seed: str(seed) for seed in seeds}


def _cells(
    point: dict[str, Any], scenario: Scenario, policies: list[NamedPolicy], episodes: dict[int, str]
) -> list[Cell]:
    files = point.keys() & set(HELD)  # each counts by its content, not by its name
    point = point | {field: describe(scenario)[field] for field in files}
    return [
        Cell(point, scenario_for(p.spec, scenario), p, episodes, p.fingerprint or "new")
        for p in policies
    ]


def sweep(
    fields: Mapping[str, Sequence[Any]],
    policies: Specs = DEFAULT_POLICIES,
    scenario: ScenarioLike = "paper",
    episodes: int | None = None,
    seed: int = 0,
    *,
    out: StrPath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
    allow_pickle: bool = False,
    **overrides: Any,
) -> list[Comparison]:
    """`evaluate` at every combination of the values of some scenario fields."""
    base, points = load_scenario(scenario, **overrides), points_of(fields)
    scenarios = [base.replace(**point) for point in points]
    if episodes is None:
        lists = [s.networks.count for s in scenarios if isinstance(s.networks, NetworkList)]
        episodes = max(lists, default=_EPISODES)
    episodes = whole_number("episodes", episodes, 1, _MOST_ROWS // len(points))
    seed = whole_number("seed", seed, 0, limits.MAX_SEED - episodes + 1)
    seeds, workers = range(seed, seed + episodes), Workers(jobs, scheduler).checked()
    named = resolve(policies, list(map(ESCCEnv, scenarios)), allow_pickle)
    grid = [
        _cells(point, settings, named, _episode_names(settings, seeds, out is not None))
        for point, settings in zip(points, scenarios)
    ]
    settings = {
        "scenario": describe(base),
        "online_time_sharing": scenario_for("online", base).time_sharing,
        "swept": sorted(fields),
        "seed": seed,
    }
    notes = {
        "episodes": episodes,
        "policies": {c.label: {"spec": c.spec, "fingerprint": c.fingerprint} for c in named},
        "versions": versions(),
    }
    storing = contextlib.nullcontext() if out is None else claim(out, FORMAT, settings, notes)
    with storing as folder:
        with progress_bar("episodes", progress) as report:
            rows = collect_rows([*itertools.chain(*grid)], Journal(folder), workers, report)
        comparisons = [
            Comparison(
                s,
                seeds,
                {c.policy.label: [rows[c.key(seed)] for seed in seeds] for c in cells},
                point,
            )
            for point, s, cells in zip(points, scenarios, grid)
        ]
        if folder is not None:
            from escc_experiments.reports.outputs import write_outputs  # loads matplotlib

            write_outputs(comparisons, {"format": FORMAT, "settings": settings, **notes}, folder)
    if failures := [failure for comparison in comparisons for failure in comparison.failures]:
        warnings.warn(f"{len(failures)} episodes failed; first, {failures[0]}", stacklevel=2)
    return comparisons


def evaluate(
    policies: Specs = DEFAULT_POLICIES,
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

    `out` is a folder that keeps the results, so that a rerun does only what is missing. `jobs` or
    `scheduler` spread the work. Other keywords are `sweep`'s, or override scenario fields.
    """
    return sweep({}, policies, scenario, episodes, seed, **options)[0]
