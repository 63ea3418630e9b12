"""What a running solve has found, and when it must stop."""

import math
import time

import numpy as np

from escc_env import Allocation
from escc_env.compiling.clock import CompileClock
from escc_env.support.waits import Notice
from escc_solvers.static.anneal import anneal
from escc_solvers.static.assignment import Assignment
from escc_solvers.static.instance import FORBIDDEN_W, Instance, copy_of

_LONG_S = 4.0


class Progress:
    """The best assignment and bound so far. It is whole at any moment, so Ctrl-C loses nothing.

    `effort` limits the steps of compiled work, which unlike time is the same on every run.
    """

    def __init__(
        self, instance: Instance, gap: float, time_limit_s: float | None, effort: float = math.inf
    ) -> None:
        self.instance, self.gap, self.effort = instance, gap, effort
        self.started = time.perf_counter()
        self.compiling = CompileClock()  # its time does not count against the limit
        self.time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self.notice: Notice | None = None
        self.best = instance.empty()
        self.best_w = instance.pairs * instance.price_w
        self.bound_w = 0.0
        # Competes with `best` at the end, and guides no search.
        self.rival: Allocation | None = None
        self.nodes = 0
        self._calls = 0
        self._powers = np.empty((2, instance.channels))
        self._log = np.empty((instance.pairs + 2, 3), np.int64)

    @property
    def seconds_left(self) -> float:
        self.explain_wait()  # every search asks this often
        return self.time_limit_s - self._spent_s

    @property
    def _spent_s(self) -> float:
        return time.perf_counter() - self.started - self.compiling.seconds

    def explain_wait(self) -> None:
        if self.notice is not None and self._spent_s > _LONG_S:
            self.notice.check()

    @property
    def found(self) -> bool:
        """Whether `best` is a solution: it serves every pair that has to be served."""
        return self.best_w < FORBIDDEN_W

    @property
    def closed(self) -> bool:
        return self.bound_w >= self.best_w * (1 - self.gap)

    @property
    def finished(self) -> bool:
        return self.closed or self.effort <= 0 or self.seconds_left <= 0

    def cost_to_beat_w(self) -> float:
        return self.best_w if self.found else self.instance.ceiling_w()

    def allocation(self) -> Allocation | None:
        best = self.instance.allocation(self.best) if self.found else None
        return min(filter(None, (best, self.rival)), key=self.instance.cost_w, default=best)

    def raise_bound(self, bound_w: float) -> None:
        self.bound_w = max(self.bound_w, float(bound_w))

    def offer(
        self, assignment: Assignment, moves: int = 0, heat: tuple[float, float] = (1e-9, 1e-9)
    ) -> None:
        """Keep a feasible assignment if it is the best, after annealing it in place.

        `heat` holds the first and last temperature, as parts of the mean power of a pair.
        """
        instance = self.instance
        unit_w = max(self.best_w if self.found else self.bound_w, 1e-200) / max(instance.pairs, 1)
        self._calls += 1
        self.effort -= 30 * moves
        best = copy_of(self.best)
        best_w = anneal(
            instance.problem,
            assignment,
            best,
            self.best_w,
            instance.price_w,
            (heat[0] * unit_w, heat[1] * unit_w),
            moves if instance.pairs else 0,
            np.uint64(self._calls),
            self._powers,
            self._log,
        )
        self.best, self.best_w = best, best_w
