"""Running every policy on the same episodes, at one scenario or across a sweep."""

import contextlib
import functools
import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from escc_env import ESCCEnv, InputError, Scenario, load_scenario
from escc_env.lowlevel.inputs import ScenarioLike, StrPath, limits, show, whole_number
from escc_env.lowlevel.storage import claim, describe, versions
from escc_experiments.comparison import Comparison
from escc_experiments.running.episodes import Row, play_episodes
from escc_experiments.running.journal import Journal
from escc_experiments.running.named_policies import DEFAULT_POLICIES, NamedPolicy, Specs, resolve
from escc_experiments.running.progress_bar import Report, progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers
from escc_solvers.policies.baselines import scenario_for

FORMAT = "escc-results/1"
_BATCH = 256
_MOST_ROWS = 2_000_000


class _Cell(NamedTuple):
    """One policy at one point of the sweep."""

    point: dict[str, Any]
    scenario: Scenario
    entry: NamedPolicy

    def keys(self, seeds: Sequence[int]) -> list[str]:
        entry, point = self.entry, dict(self.point)
        for field in point.keys() & {"network", "site"}:  # a file counts by content, not by name
            point[field] = describe(self.scenario)[field]
        prefix = f"{json.dumps(point, sort_keys=True)} {entry.label} {entry.fingerprint}"
        return [f"{prefix} {seed}" for seed in seeds]


def _grid(fields: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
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


def _missing(
    cells: list[_Cell], seeds: range, journal: Journal
) -> Iterator[tuple[_Cell, list[int]]]:
    """Tasks for the episodes not yet played. Slow policies are saved after each one."""
    for cell in cells:
        todo = [seed for seed, key in zip(seeds, cell.keys(seeds)) if key not in journal.records]
        size = _BATCH if cell.entry.batched else 1
        yield from ((cell, todo[at : at + size]) for at in range(0, len(todo), size))


def _play(
    cells: list[_Cell], seeds: range, journal: Journal, workers: Workers, report: Report
) -> dict[str, Row]:
    """Every episode's row by its key. Failures are not journalled, so a rerun tries them again."""
    work = list(_missing(cells, seeds, journal))
    tasks = [functools.partial(play_episodes, c.entry, c.scenario, part) for c, part in work]
    due = len(cells) * len(seeds)
    done = due - sum(len(part) for _, part in work)
    failed: dict[str, Row] = {}
    report(done, due)
    with contextlib.closing(workers.run(tasks, [c.entry.factory for c in cells])) as outcomes:
        for index, rows in outcomes:
            cell, part = work[index]
            if isinstance(rows, WorkerLostError):
                rows = [{"seed": seed, "error": str(rows)} for seed in part]
            keyed = dict(zip(cell.keys(part), rows))
            failed |= {key: row for key, row in keyed.items() if "error" in row}
            journal.add({key: row for key, row in keyed.items() if "error" not in row})
            report(done := done + len(part), due)
    return failed | journal.records


def sweep(
    fields: Mapping[str, Sequence[Any]],
    policies: Specs = DEFAULT_POLICIES,
    scenario: ScenarioLike = "paper",
    episodes: int = 100,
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
    base, points = load_scenario(scenario, **overrides), _grid(fields)
    scenarios = [base.replace(**point) for point in points]
    episodes = whole_number("episodes", episodes, 1, _MOST_ROWS // len(points))
    seed = whole_number("seed", seed, 0, limits.MAX_SEED - episodes + 1)
    seeds, workers = range(seed, seed + episodes), Workers(jobs, scheduler).checked()
    named = resolve(policies, list(map(ESCCEnv, scenarios)), allow_pickle)
    grid = [
        [_Cell(point, scenario_for(c.spec, settings), c) for c in named]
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
            rows = _play([*itertools.chain(*grid)], seeds, Journal(folder), workers, report)
        comparisons = [
            Comparison(
                s,
                seeds,
                {c.entry.label: [rows[k] for k in c.keys(seeds)] for c in cells},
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
    episodes: int = 100,
    seed: int = 0,
    **options: Any,
) -> Comparison:
    """Play each policy on the episodes of seeds `seed`, `seed + 1`, ...

    `policies` lists names, or maps labels to a name, a trained agent's path, `"module:factory"` or
    a factory: a function that takes the environment and returns `policy(observation, info)`.

    `out` is a folder that keeps the results, so that a rerun does only what is missing. `jobs` or
    `scheduler` spread the work. Other keywords are `sweep`'s, or override scenario fields.
    """
    return sweep({}, policies, scenario, episodes, seed, **options)[0]
