"""Fitting `tuned` once for each point, before it plays, and keeping the fit with the results."""

import functools
import json

from escc_env import InputError, Scenario
from escc_env.lowlevel.inputs import NetworkFunction
from escc_env.lowlevel.storage import digest
from escc_experiments.running.cells import Cell
from escc_experiments.running.journal import Journal
from escc_experiments.running.progress_bar import progress_bar
from escc_experiments.running.specs import options_of
from escc_solvers.policies.fitting import Fit, fit_tuned, tuned_policy
from escc_solvers.policies.together import checked_together

_WITNESSES = 8


def _witnesses(scenario: Scenario, fit: Fit) -> list[str]:
    """A function is known only by what it gives, here for the first seeds of the fit."""
    if not isinstance(function := scenario.networks, NetworkFunction):
        return []
    return [digest(function.at(seed))[-16:] for seed in fit.seeds[:_WITNESSES]]


def fit(cell: Cell, journal: Journal, progress: bool) -> None:
    """Have a cell of `tuned` play its fit: the stored one, or else a new one."""
    scenario, seeds = cell.asked.scenario, cell.asked.seeds
    options = options_of(cell.policy.spec)
    seed, together = options.pop("seed", 0), checked_together(options.get("together", False))
    stored = journal.records.get(key := f"fit {seed} {'together ' * together}{cell.asked.digest}")
    found = None if stored is None else Fit.from_dict(stored)
    if stored is None or found is None or stored.get("witnesses") != _witnesses(scenario, found):
        with progress_bar("trials of tuned's prices", progress) as report:
            found = fit_tuned(scenario, seed, report, together)
        journal.add({key: found.to_dict() | {"witnesses": _witnesses(scenario, found)}})
    if max(seeds.start, found.seeds.start) < min(seeds.stop, found.seeds.stop):
        raise InputError(
            f"seed: tuned is fitted on seeds {found.seeds[0]} to {found.seeds[-1]}, so it cannot "
            "be scored on them; score on test seeds, which start at 0"
        )
    cell.terms["fit"], cell.version = found.to_dict(), digest(json.dumps(found.to_dict()).encode())
    cell.policy = cell.policy._replace(factory=functools.partial(tuned_policy, found, **options))
