"""Writing a network's MILP for another solver."""

import math
from pathlib import Path
from typing import Any

from escc_env import InputError, Network
from escc_env.files.writing import replacing
from escc_env.support.aliases import StrPath
from escc_solvers.static.instance import Instance
from escc_solvers.static.milp.models import Model, build_model, check_model
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact
from escc_solvers.static.solving import PAPER_FRAMES, checked_options, prepare, static_part

_SAFE_IN_WATTS = (1e-2, 1e4)
"""Solvers' tolerances are absolute. Below this range, HiGHS's default gap of 1e-6 is wider than its
relative one of 1e-4. Far above it, the printed model's SNRs per watt are dropped as zeros."""
_COMMENTS = {".lp": "\\", ".mps": "*"}
_EFFORT = 1e7


def _unit_w(instance: Instance) -> float:
    """1 where watts are safe, else the power of ten that puts the optimum near 10 to 100."""
    rough = Progress(instance, 0.5, None, _EFFORT)
    run_exact(rough)
    power_w = rough.best_w if rough.found else rough.bound_w
    if not 0 < power_w < math.inf or _SAFE_IN_WATTS[0] <= power_w <= _SAFE_IN_WATTS[1]:
        return 1.0
    return float(f"1e{math.floor(math.log10(power_w)) - 1}")


def _in_pulp(model: Model) -> Any:
    import pulp  # it loads only when needed

    problem, kinds = pulp.LpProblem("escc", pulp.LpMinimize), (pulp.LpContinuous, pulp.LpInteger)
    columns = [
        problem.add_variable(name, 0, upper, cat=kinds[integer])
        for name, upper, integer, _ in model.variables
    ]
    for n, (weights, limit, equal) in enumerate(model.rows):
        if weights:
            total = pulp.lpDot([*weights.values()], [columns[column] for column in weights])
            problem += (total == limit if equal else total <= limit, f"r{n}")
    problem += pulp.lpSum(v.cost * column for v, column in zip(model.variables, columns) if v.cost)
    return problem


def export_model(
    network: Network,
    path: StrPath,
    *,
    at: float | None = None,
    frames: int = PAPER_FRAMES,
    blocking_power_w: float | None = None,
    objective: str | None = None,
    circuit_power_w: float | None = None,
    **options: Any,
) -> float:
    """Write the model that `solve(network, "milp", ...)` builds, as `.lp` or `.mps`.

    Returns the watts in one unit of the objective and of the power variables: 1, unless the powers
    are too small or large for solvers' tolerances. A comment in the file, `objective_unit_w = ...`,
    says the same. Variables are named by index, so users' names never reach the file.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _COMMENTS:
        raise InputError(f"{path}: a model's file name must end in .lp or .mps")
    options = checked_options("milp", options)
    network, model = static_part(network, at), None
    instance = prepare(network, frames, blocking_power_w, objective, circuit_power_w)
    check_model(instance, options["model"], options["segments"])
    if network.n_pairs and not instance.plainly_infeasible:
        model = build_model(Progress(instance, 0.0, None), unit_w=_unit_w(instance), **options)
    if model is None:
        raise InputError("network: has no pairs or is plainly infeasible, so there is no model")
    problem = _in_pulp(model)
    with replacing(path) as scratch:
        (problem.writeLP if suffix == ".lp" else problem.writeMPS)(str(scratch))
        # After PuLP's own first line, which some readers expect to find there.
        first, rest = scratch.read_text().split("\n", 1)
        comment = f"{_COMMENTS[suffix]} objective_unit_w = {model.unit_w!r}"
        lines = (first, comment) if first.startswith(_COMMENTS[suffix]) else (comment, first)
        scratch.write_text("\n".join([*lines, rest]))
    return model.unit_w
