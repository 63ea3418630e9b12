"""Building the model that was asked for."""

import math

from escc_env import InputError
from escc_solvers.static.greedy import run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.milp.formulation import Model
from escc_solvers.static.milp.printed import Printed
from escc_solvers.static.milp.time_indexed import TimeIndexed
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact

_MOST_ENTRIES = 3_000_000


def _feasible_power(progress: Progress) -> float | None:
    """The power of some feasible allocation, for the big-M, the scale, and to fall back on."""
    trial = Progress(progress.instance, 0.999, progress.seconds_left)
    run_greedy(trial, "heaviest")
    if not trial.found:
        run_exact(trial)
    progress.rival = trial.allocation()
    power_w = min(trial.best_w, progress.best_w)
    return power_w if trial.found or progress.found else None


def _check_printable(instance: Instance) -> None:
    """The paper's model has one power and one gain for each link, and sums the powers."""
    instance.require_serving_all("the printed model")
    lacking = {
        "objective: the printed model cannot count radiated power": instance.radiated,
        "circuit_power_w: the printed model has no circuits": instance.has_steady_costs,
        "network: the printed model cannot have gains by channel": instance.by_channel,
    }
    for fault, applies in lacking.items():
        if applies:
            raise InputError(f"{fault}; use the time-indexed model, or the solver exact")


def check_model(instance: Instance, model: str, segments: int) -> None:
    """Refuse a model that cannot express the instance, or would be too large."""
    frames, options = instance.problem.frames, instance.options
    entries = instance.channels * frames * options
    if model == "printed":
        _check_printable(instance)
        entries = 2 * entries + options * (6 * instance.channels + 5 * segments)
    if instance.pairs * entries > _MOST_ENTRIES:
        raise InputError(
            f"network: its {model} model would have about {instance.pairs * entries:,} entries, "
            f"and the limit is {_MOST_ENTRIES:,}; use fewer frames, or the solver exact or search"
        )


def build_model(
    progress: Progress,
    model: str,
    segments: int,
    shared_relays: bool = False,
    unit_w: float | None = None,
) -> Model | None:
    """None if time runs out, or if some pair has no option, which proves the network infeasible.

    Powers count in `unit_w`: by default, a tenth of a pair's part of some feasible total.
    """
    instance = progress.instance
    check_model(instance, model, segments)
    if instance.plainly_infeasible:
        progress.raise_bound(math.inf)
        return None
    feasible_w = _feasible_power(progress)
    ceiling_w = instance.ceiling_w() if feasible_w is None else feasible_w * (1 + 1e-9)
    unit_w = unit_w or ceiling_w / (10 * instance.pairs) or 1.0  # a price of 0 makes all free
    try:
        if model == "printed":
            return Printed(progress, unit_w, ceiling_w, segments, shared_relays)
        built = TimeIndexed(progress, unit_w, ceiling_w)
    except TimeoutError:
        return None
    if built.contradictory:
        progress.raise_bound(math.inf)
    return None if built.contradictory else built
