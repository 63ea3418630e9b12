"""The paper's branch-and-bound: Algorithms 1 and 2, over either model's LP relaxation.

It takes the subproblem with the least bound, rounds it, and splits it. Each LP starts from its
parent's basis. With `accelerate`, it branches on `v`, then `e`, then `u`, propagates each fixing,
and replaces a decided pair's constraints by its locally optimal power.
"""

import heapq
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from escc_solvers.static.assignment import Assignment
from escc_solvers.static.milp.highs import STATUS, Loaded
from escc_solvers.static.milp.models import Choices, Model, build_model
from escc_solvers.static.progress import Progress

_WHOLE = 1e-6
Fixing = tuple[int, tuple[int, ...], bool]
"""A kind of variable (its place in `Choices`), its index and its value."""


class Subproblem(NamedTuple):
    bound_w: float
    serial: int
    fixings: tuple[Fixing, ...]
    branch: tuple[int, tuple[int, ...]] | None
    rounded: Assignment
    basis: Any


class _Relaxation:
    """One LP, changed in place for each subproblem and started from the parent's basis."""

    def __init__(self, progress: Progress, model: Model, accelerate: bool) -> None:
        self.progress, self.model, self.accelerate = progress, model, accelerate
        self.loaded = Loaded(model, presolve="off")
        self.loaded.relax()
        self.highs = self.loaded.highs
        self.columns = model.widest_bounds()
        self.dropped: set[int] = set()
        self.serial = itertools.count(0, -1)

    def _limits(self, fixings: tuple[Fixing, ...]) -> tuple[Choices, Choices]:
        shapes = [values.shape for values in self.model.choices(self.columns[0])]
        lower = Choices(*(np.zeros(shape, np.bool_) for shape in shapes))
        upper = Choices(*(np.ones(shape, np.bool_) for shape in shapes))
        for kind, index, value in fixings:
            lower[kind][index] = upper[kind][index] = value
        if self.accelerate:
            self._propagate(lower, upper)
        return lower, upper

    def _propagate(self, lower: Choices, upper: Choices) -> None:
        """Algorithm 2, lines 9 and 10: fix what follows by (3), (6), (8), (9) and (10)."""
        problem, fixed = self.model.instance.problem, -1
        upper.v[...] &= problem.pair_open
        while fixed != (fixed := sum(int((low | ~high).sum()) for low, high in zip(lower, upper))):
            lower.v[...] |= lower.e.any(axis=2)
            upper.e[...] &= upper.v[:, :, None]
            for low, high in ((lower.v, upper.v), (lower.u, upper.u)):
                high &= low.sum(axis=1, keepdims=True) == low
                low |= high & (high.sum(axis=1, keepdims=True) == 1)
            upper.u[:, 1:] &= lower.u[:, 1:].sum(axis=0) == lower.u[:, 1:]
            upper.u[...] &= upper.v @ problem.option_open
            upper.v[...] &= upper.u @ problem.option_open.T
            self.model.propagate(lower, upper)

    def _load(self, lower: Choices, upper: Choices) -> None:
        columns = self.model.bounds(lower, upper)
        dropped = set(self.model.eliminate(lower, upper, columns) if self.accelerate else ())
        changed = np.flatnonzero((columns[0] != self.columns[0]) | (columns[1] != self.columns[1]))
        self.highs.changeColsBounds(
            len(changed), changed.astype(np.int32), *(c[changed] for c in columns)
        )
        for row in dropped ^ self.dropped:
            limits = (-math.inf, math.inf) if row in dropped else self.loaded.row_limits[row]
            self.highs.changeRowBounds(row, *limits)
        self.columns, self.dropped = columns, dropped

    def _branch(self, values: Choices) -> tuple[int, tuple[int, ...]] | None:
        """Accelerated: the largest v, else e, else u (Algorithm 2, lines 2 to 8). Plain: the most
        fractional of them all. Whole values are passed over, as fixing them moves no bound."""
        doubts = [np.minimum(value, 1 - value) for value in values]
        if self.accelerate:
            kind = next((n for n, doubt in enumerate(doubts) if doubt.max() > _WHOLE), 0)
            scores = np.where(doubts[kind] > _WHOLE, values[kind], 0.0)
        else:
            kind = int(np.argmax([doubt.max() for doubt in doubts]))
            scores = doubts[kind]
        index = tuple(int(n) for n in np.unravel_index(scores.argmax(), scores.shape))
        return (kind, index) if doubts[kind][index] > _WHOLE else None

    def _round(self, values: Choices) -> Assignment:
        """Each pair takes its largest v, and the relays go to the largest u."""
        instance = self.model.instance
        channel, option = values.v.argmax(axis=1), np.full(instance.pairs, -1)
        weight = np.where(instance.problem.option_open[channel], values.u, 0.0)
        order = np.argsort(-weight, axis=None, kind="stable")[: np.count_nonzero(weight > _WHOLE)]
        for i, j in zip(*np.unravel_index(order, weight.shape)):
            if option[i] < 0 and (j == 0 or j not in option):
                option[i] = j
        return instance.repaired(channel, option.clip(min=0))

    def solve(self, fixings: tuple[Fixing, ...], parent: Subproblem | None) -> Subproblem | None:
        """The subproblem's relaxation; None if it is infeasible."""
        highs, model = self.highs, self.model
        lower, upper = self._limits(fixings)
        if any((low > high).any() for low, high in zip(lower, upper)):
            return None
        self._load(lower, upper)
        if parent is not None and parent.basis is not None:
            highs.setBasis(parent.basis)
        # HiGHS counts its limit over all the runs of one instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self.progress.seconds_left, 0))
        highs.run()
        self.progress.nodes += 1
        if self.loaded.infeasible:
            return None
        bound_w = 0.0 if parent is None else parent.bound_w
        if highs.getModelStatus() != STATUS.kOptimal:
            return Subproblem(
                bound_w, next(self.serial), fixings, None, model.instance.empty(), None
            )
        bound_w = max(bound_w, highs.getObjectiveValue() * model.unit_w / model.overstatement)
        values = model.choices(self.loaded.values())
        branch, rounded = self._branch(values), self._round(values)
        return Subproblem(bound_w, next(self.serial), fixings, branch, rounded, highs.getBasis())


def run_bnb(progress: Progress, model: str, segments: int, accelerate: bool) -> None:
    """Algorithm 1, with `progress.gap` as epsilon. Rounding sets the best frames and powers."""
    built = build_model(progress, model, segments)
    if built is None:
        return
    relaxation = _Relaxation(progress, built, accelerate)
    root = relaxation.solve((), None)
    open_problems = [] if root is None else [root]
    closed_w = math.inf  # the least bound of the subproblems that were set aside
    while True:
        progress.raise_bound(min(closed_w, open_problems[0].bound_w if open_problems else math.inf))
        if not open_problems or progress.finished:
            return
        problem = heapq.heappop(open_problems)  # line 4
        progress.offer(problem.rounded)  # lines 5 to 7
        if problem.branch is None or problem.bound_w >= (1 - progress.gap) * progress.best_w:
            closed_w = min(closed_w, problem.bound_w)  # lines 8 to 11
            continue
        for value in (False, True):  # lines 14 to 17
            child = relaxation.solve((*problem.fixings, (*problem.branch, value)), problem)
            if child is not None:
                heapq.heappush(open_problems, child)
