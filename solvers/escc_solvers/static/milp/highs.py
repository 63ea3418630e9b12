"""Solving a model in a HiGHS instance that we can interrupt, warm-start and change."""

import math
from concurrent import futures
from typing import Any

import highspy
import numpy as np
from scipy.optimize import linprog

from escc_env import Allocation
from escc_env.engine.actions import NONE
from escc_env.support.aliases import Array
from escc_solvers.static.instance import Instance
from escc_solvers.static.milp.models import Choices, Model, build_model
from escc_solvers.static.progress import Progress

STATUS = highspy.HighsModelStatus
_KINDS = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)


class Loaded:
    """The model goes in as arrays. On Windows, HiGHS cannot read every temporary file's path."""

    def __init__(self, model: Model, **options: float | str | bool) -> None:
        variables, rows = model.variables, model.rows
        self.row_limits = [(row.limit if row.equal else -math.inf, row.limit) for row in rows]
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(variables), len(rows)
        lp.col_cost_ = np.array([variable.cost for variable in variables])
        lp.col_lower_, lp.col_upper_ = model.widest_bounds()
        lp.integrality_ = [_KINDS[variable.integer] for variable in variables]
        lp.row_lower_, lp.row_upper_ = np.transpose(self.row_limits)
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(row.weights) for row in rows)]).tolist()
        lp.a_matrix_.index_ = [column for row in rows for column in row.weights]
        lp.a_matrix_.value_ = [weight for row in rows for weight in row.weights.values()]
        self.highs = highspy.Highs()
        self.highs.silent()
        if self.highs.passModel(lp) == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model; its numbers span too wide a range")
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def relax(self) -> None:
        count = self.highs.getNumCol()
        columns = np.arange(count, dtype=np.int32)
        self.highs.changeColsIntegrality(count, columns, np.zeros(count, np.uint8))

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value)

    @property
    def infeasible(self) -> bool:
        return self.highs.getModelStatus() in (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible)


def _with_shared_relays(instance: Instance, choices: Choices, unit_w: float) -> Allocation | None:
    """Exact powers for pairs that share relays: (30) and (31) for all of them in one LP."""
    channel, option = choices.v.argmax(axis=1), choices.u.argmax(axis=1)
    share = choices.e.round().sum(axis=(1, 2)) / instance.problem.frames
    pairs, links = np.arange(instance.pairs), instance.links[0]
    spectrum = share * instance.problem.bandwidth[channel]
    snr = np.expm1(instance.problem.curves["demand"][0, pairs, option] / spectrum)
    first_hop = links[pairs, np.maximum(2 * option - 1, 0)]
    combined = np.zeros((instance.pairs, instance.pairs + instance.options))
    combined[pairs, pairs] = links[:, 0]
    combined[pairs, instance.pairs + option] = links[pairs, 2 * option] * (option > 0)
    least = np.minimum(np.r_[snr / first_hop, np.zeros(instance.options)], instance.cap_w)
    answer = linprog(
        np.ones(len(least)),
        -np.minimum(combined * unit_w / snr[:, None], 1e9),
        -np.ones(instance.pairs),
        bounds=[(low / unit_w, instance.cap_w / unit_w) for low in least],
    )
    if answer.x is None:
        return None
    power: Array = np.maximum(answer.x * unit_w, least)
    power *= max(1.0, (snr / (combined @ power)).max())  # makes up the LP's tolerance
    if power.max() > instance.cap_w * (1 + 1e-9):
        return None
    relay_w = power[instance.pairs + option] * (option > 0)
    return Allocation(channel, option - 1, share, power[: instance.pairs], relay_w)


def _run_and_release(highs: Any) -> None:
    try:
        highs.run()
    finally:
        # On Windows, a thread that ends while it still has HiGHS's helper threads can deadlock.
        highs.resetThreadScheduler(False)


def _run_until_interrupted(highs: Any, progress: Progress) -> bool:
    """Solve in a thread, so that this one can take Ctrl-C. Returns whether it did.

    highspy's own `startSolve` has locks that all instances share, so it allows one solve at a time.
    """
    highs.HandleUserInterrupt = True
    interrupted = False
    with futures.ThreadPoolExecutor(1) as thread:
        try:
            running = thread.submit(_run_and_release, highs)
            while True:
                try:
                    running.result(timeout=0.05)
                    return interrupted
                except TimeoutError:
                    progress.explain_wait()
                except KeyboardInterrupt:
                    interrupted = True
                    highs.cancelSolve()
        finally:
            highs.cancelSolve()  # whatever else ends the wait, the solve must not outlive it


def run_milp(progress: Progress, model: str, segments: int, shared_relays: bool) -> None:
    built = build_model(progress, model, segments, shared_relays)
    if built is None:
        return
    loaded = Loaded(built, mip_rel_gap=progress.gap, mip_abs_gap=0.0)
    highs, instance = loaded.highs, progress.instance
    highs.setOptionValue("time_limit", max(progress.seconds_left, 0.0))
    if progress.found:
        columns, values = built.start(instance.allocation(progress.best))
        highs.setSolution(len(columns), columns.astype(np.int32), values.astype(np.float64))
    interrupted = _run_until_interrupted(highs, progress)

    info = highs.getInfo()
    progress.nodes = max(info.mip_node_count, 0)
    if loaded.infeasible:
        progress.raise_bound(math.inf)
    elif math.isfinite(info.mip_dual_bound):
        progress.raise_bound(info.mip_dual_bound * built.unit_w / built.overstatement)
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        choices = built.choices(loaded.values())
        channel = np.where(choices.v.max(axis=1) > 0.5, choices.v.argmax(axis=1), NONE)
        progress.offer(instance.repaired(channel, choices.u.argmax(axis=1)))
        if shared_relays:
            progress.rival = _with_shared_relays(instance, choices, built.unit_w) or progress.rival
    if interrupted:
        raise KeyboardInterrupt
