"""Fitting `tuned` once for each point, before it plays, and keeping the fit with the results."""

import functools
import json

from escc_env import InputError
from escc_env.lowlevel.storage import digest
from escc_experiments.running.cells import Cell
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.specs import options_of
from escc_solvers.policies.fitting import Fit, fit_tuned, tuned_policy


def fit(cell: Cell, journal: Journal, progress: bool) -> None:
    """Have a cell of `tuned` play its fit: the stored one, or else a new one."""
    scenario, seeds = cell.asked.scenario, cell.asked.seeds
    options = options_of(cell.policy.spec)
    seed, together = options.pop("seed", 0), cell.policy.chooses_together
    name = f"fit {json.dumps(cell.point, sort_keys=True)} {seed} {together}"
    run = journal.run_of([name]) if cell.runs_users_code else ""
    stored = journal.records.get(key := f"{name} tuned{run} {cell.asked.digest}")
    found = None if stored is None else Fit.from_dict(stored)
    if found is None:
        with progress_bar("trials of tuned's prices", progress) as report:
            found = fit_tuned(scenario, seed, report, together)
        journal.add({key: found.to_dict()})
    if max(seeds.start, found.seeds.start) < min(seeds.stop, found.seeds.stop):
        raise InputError(
            f"seed: tuned is fitted on seeds {found.seeds[0]} to {found.seeds[-1]}, so it cannot "
            "be scored on them; score on test seeds, which start at 0"
        )
    cell.terms["fit"] = found.to_dict()
    cell.policy = cell.policy._replace(
        factory=functools.partial(tuned_policy, found, **options),
        fingerprint=digest(json.dumps([found.to_dict(), options], sort_keys=True).encode()),
    )
