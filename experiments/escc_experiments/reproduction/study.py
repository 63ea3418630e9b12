"""The measurements behind the figures, which are taken once, in parallel, and kept."""

import contextlib
import functools
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from escc_env import ESCCEnv, generate
from escc_env.compiling.clock import compile_clock
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.workers import WorkerLostError, Workers
from escc_solvers import make_policy, solve
from escc_solvers.policies.optimal import solve_present
from escc_solvers.policies.playing import play_to_end

Record = dict[str, Any]
TIMES_S = np.linspace(0, 20, 41)
BNB_LIMIT_S = 10.0
_SOLVE_LIMIT_S = 10.0
_BLOCKING_W = 100.0
"""The paper blocks no pair. So blocking is dear, and the claims leave out episodes that have it."""


def static_power(
    seed: int, solver: str, frames: int | None, objective: str = "power", **fields: Any
) -> Record:
    """Least power on one network; None if the solver serves not every pair."""
    network = generate("static", seed, **fields)
    result = solve(network, solver, frames=frames, objective=objective, time_limit_s=_SOLVE_LIMIT_S)
    return {"power_w": result.total_power_w, "gap": 0.0 if solver == "grc" else result.gap}


def bnb_seconds(seed: int, model: str, frames: int, **fields: Any) -> Record:
    """Time to epsilon = 0.05 with and without section 5.3, back to back on one network."""
    network = generate("static", seed, **fields)
    record: Record = {}
    for name, accelerate in (("accelerated", True), ("plain", False)):
        with compile_clock() as compiling:
            result = solve(
                network,
                "bnb",
                frames=frames,
                model=model,
                accelerate=accelerate,
                time_limit_s=BNB_LIMIT_S,
            )
        closed = result.gap is not None and result.gap <= 0.05 + 1e-9
        record |= {name: result.seconds - compiling.seconds, f"{name}_closed": closed}
    return record


def dynamic_power(seed: int, policy: str, **fields: Any) -> Record:
    """One `paper` episode that starts from the static optimum, as in section 6.

    The paper's claim sets Algorithm 3, with its own sharing rule, against the best shares.
    """
    if fields.keys() & {"open_probability", "max_power_w"}:
        fields["blocking_power_w"] = _BLOCKING_W
    env = ESCCEnv("paper", time_sharing="paper" if policy == "online" else "optimal", **fields)
    history = [(-math.inf, 0.0)]
    env.controller = lambda env: solve_present(env, 10.0).allocation() if env.time_s == 0 else None
    env.observer = lambda env: history.append((env.time_s, env.power_w))
    play_to_end(env, make_policy(policy, env), *env.reset(seed=seed))
    times, powers = np.transpose(history)
    return {
        "energy_j": env.totals.energy_j,
        "blocked": env.totals.blocked_time_s > 0,
        "power_w": powers[np.searchsorted(times, TIMES_S, side="right") - 1].tolist(),
    }


Measure = Callable[..., Record]
_CHUNK = 10


def _take(measure: Measure, options: dict[str, Any], seeds: list[int]) -> list[Record]:
    return [measure(seed, **options) for seed in seeds]


class Study:
    """Ask for every series first, then `run`; the lists that `series` returned are then filled."""

    def __init__(self, journal: Journal, seeds: range) -> None:
        self.journal, self.seeds = journal, seeds
        self._series: dict[str, tuple[Measure, dict[str, Any], range, list[Record]]] = {}

    def series(self, measure: Measure, most: int | None = None, **options: Any) -> list[Record]:
        """A record for each seed, or for the first `most`."""
        name = f"{measure.__name__} {json.dumps(options, sort_keys=True)}"
        return self._series.setdefault(name, (measure, options, self.seeds[:most], []))[3]

    @property
    def is_complete(self) -> bool:
        """Whether the journal holds all that was asked for."""
        keys = (f"{name} {seed}" for name, series in self._series.items() for seed in series[2])
        return all(key in self.journal.records for key in keys)

    def run(self, workers: Workers) -> None:
        keys, tasks = [], []
        for name, (measure, options, seeds, _) in self._series.items():
            todo = [seed for seed in seeds if f"{name} {seed}" not in self.journal.records]
            for at in range(0, len(todo), _CHUNK):
                keys.append([f"{name} {seed}" for seed in todo[at : at + _CHUNK]])
                tasks.append(functools.partial(_take, measure, options, todo[at : at + _CHUNK]))
        with (
            progress_bar("batches", True) as report,
            contextlib.closing(workers.run(tasks)) as results,
        ):
            for done, (index, records) in enumerate(results, 1):
                if isinstance(records, WorkerLostError):
                    raise WorkerLostError(f"{keys[index][0]}: {records}")
                self.journal.add(dict(zip(keys[index], records)))
                report(done, len(tasks))
        for name, (_, _, seeds, records) in self._series.items():
            records[:] = [self.journal.records[f"{name} {seed}"] for seed in seeds]
