"""Writing a network's MILP for another solver."""

from pathlib import Path
from typing import Any

from escc_env import InputError, Network
from escc_env.lowlevel.inputs import StrPath
from escc_env.lowlevel.storage import replacing
from escc_solvers.static.progress import Progress
from escc_solvers.static.solving import PAPER_FRAMES, checked_options, prepare


def export_model(
    network: Network, path: StrPath, *, frames: int = PAPER_FRAMES, **options: Any
) -> None:
    """Write the model that `solve(network, "milp", ...)` builds, as `.lp` or `.mps`.

    The objective is in watts. Variables are named by index, so users' names never reach the file.
    """
    from escc_solvers.static.milp.models import build_model

    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: a model's file name must end in .lp or .mps")
    options = checked_options("milp", options)
    progress = Progress(prepare(network, frames), 0.0, None)
    model = build_model(progress, in_watts=True, **options) if network.n_pairs else None
    if model is None:
        raise InputError("network: has no pairs or is plainly infeasible, so there is no model")
    with replacing(path) as scratch:
        (model.problem.writeLP if suffix == ".lp" else model.problem.writeMPS)(str(scratch))
