"""Fitting a policy once for each point, before it plays, and keeping the fit with the results."""

import functools
import json

from escc_agents.general import checked_options, fit_general
from escc_env import InputError
from escc_env.support.digests import digest
from escc_experiments.running.cells import Cell
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.specs import name_of, options_of
from escc_solvers.policies.fitting import Fit, fit_tuned


def fit(cell: Cell, journal: Journal, progress: bool) -> None:
    """Have the cell's policy play its fit, if it needs one: the stored one, or else a new one."""
    policy, scenario, seeds = cell.policy, cell.asked.scenario, cell.asked.seeds
    if policy.fitted is None:
        return
    options, together = options_of(policy.spec), policy.chooses_together
    if (kind := name_of(policy.spec)) == "general":
        trust, seed = checked_options(options)
        make = functools.partial(fit_general, scenario, seed, trust=trust)
        version = f"general/{trust}/{policy.fingerprint}"
    else:  # a planner's seed is for its own search
        version, seed = "tuned", options.get("seed", 0) if kind == "tuned" else 0
        make = functools.partial(fit_tuned, scenario, seed, together=together)
    name = f"fit {json.dumps(cell.point, sort_keys=True)} {seed} {together}"
    run = journal.run_of([name]) if cell.asked.by_function else ""
    if (stored := journal.records.get(key := f"{name} {version}{run} {cell.asked.digest}")) is None:
        with progress_bar(f"trials to fit {kind}", progress) as report:
            stored = make(report=report).to_dict()
        journal.add({key: stored})
    found = Fit.from_dict(stored)
    if max(seeds.start, found.seeds.start) < min(seeds.stop, found.seeds.stop):
        raise InputError(
            f"seed: {kind} is fitted on seeds {found.seeds[0]} to {found.seeds[-1]}, so it cannot "
            "be scored on them; score on test seeds, which start at 0"
        )
    if kind in ("tuned", "general"):
        cell.terms["fit"] = stored
    cell.policy = policy._replace(
        factory=functools.partial(policy.fitted, found),
        fingerprint=digest(json.dumps([stored, policy.fingerprint], sort_keys=True).encode()),
    )
