"""The master problem: pick one set of pairs for each channel.

Rows are the pairs (each in exactly one set, or unserved), the options (a relay in at most one) and
the channels (at most one set). Option 0, direct, has a row that never binds.
"""

import numpy as np

from escc_env.support.aliases import Array
from escc_solvers.static.exact.pricing import restrict
from escc_solvers.static.exact.sets import Node, room_needed
from escc_solvers.static.exact.simplex import Basis, Pool, optimise, write_limits
from escc_solvers.static.instance import Instance

_REFRESH_PIVOTS = 2000
_COLUMNS_PER_ROW = 120
_NO_FLOORS = np.empty(0)


class Master:
    """`penalty_w` is dearer than any solution worth finding, and stands for "forbidden"."""

    def __init__(self, instance: Instance, penalty_w: float) -> None:
        self.instance, self.penalty_w = instance, penalty_w
        self.size = size = instance.pairs + instance.options + instance.channels
        self._limits = np.empty(size)
        write_limits(self._limits, instance.pairs, 1e-10)
        self.pool = Pool(
            np.array([size]),
            np.arange(size + 1),
            np.arange(size, dtype=np.int32),
            np.zeros(size),
            np.zeros(size),
            np.ones(size, np.bool_),
        )
        self._promising = np.empty(size, np.int64)
        self._inside = np.zeros(instance.pairs, np.bool_)
        self._start_afresh()

    def _start_afresh(self) -> None:
        size = self.size
        self.basis = Basis(np.arange(size), np.eye(size), self._limits.copy(), *np.zeros((2, size)))
        self._pivots = 0

    def rows_of(self, column: int) -> Array:
        return self.pool.rows[self.pool.start[column] : self.pool.start[column + 1]]

    def _refresh(self) -> None:
        """Invert the basis again, before rounding errors pile up."""
        matrix = np.array(
            [np.bincount(self.rows_of(c), minlength=self.size) for c in self.basis.columns]
        )
        try:
            self.basis.inverse[:] = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            self._start_afresh()
        self.basis.values[:] = self._limits @ self.basis.inverse
        if not self.basis.values.min() > -1e-7:
            self._start_afresh()
        self._pivots = 0

    def _forget(self) -> None:
        """Drop the half of the columns that are furthest from entering the basis."""
        pool, count = self.pool, int(self.pool.size[0])
        start, rows = pool.start[: count + 1], pool.rows[: pool.start[count]]
        reduced = pool.power[:count] - np.add.reduceat(self.basis.duals[rows], start[:-1])
        keep = reduced <= np.median(reduced)
        keep[: self.size] = keep[self.basis.columns] = True
        self.basis.columns[:] = (np.cumsum(keep) - 1)[self.basis.columns]
        lengths, kept = np.diff(start), int(keep.sum())
        pool.rows[: lengths[keep].sum()] = rows[np.repeat(keep, lengths)]
        pool.start[1 : kept + 1] = np.cumsum(lengths[keep])
        for array in (pool.power, pool.cost, pool.allowed):
            array[:kept] = array[:count][keep]
        pool.size[0] = kept

    def make_room(self) -> None:
        """Ensure space for one round of pricing."""
        pool = self.pool
        columns, entries = room_needed(pool, self.instance.pairs, self.instance.channels)
        if columns > len(pool.cost) or entries > len(pool.rows):
            self.pool = Pool(
                pool.size,
                np.resize(pool.start, 4 * columns + 1),
                np.resize(pool.rows, 4 * entries),
                *(np.resize(array, 4 * columns) for array in pool[3:]),
            )
            self._promising = np.empty(4 * columns, np.int64)

    def enter(self, node: Node) -> None:
        """Apply a node's decisions. The basis stays: its forbidden columns only become dear."""
        if self.pool.size[0] > _COLUMNS_PER_ROW * self.size:
            self._forget()
        restrict(self.pool, node, self.penalty_w, self._inside)
        unserved_w = np.where(node.channel[:, -1], self.instance.price_w, self.penalty_w)
        self.pool.cost[: self.instance.pairs] = unserved_w

    def solve(self, tolerance_w: float) -> tuple[float, int]:
        """The optimal value, and the pivots that it took."""
        if self._pivots > _REFRESH_PIVOTS:
            self._refresh()
        pivots = optimise(
            self.pool, self.basis, tolerance_w, 50 * self.size, self._promising, _NO_FLOORS
        )
        self._pivots += pivots
        return float(self.pool.cost[self.basis.columns] @ self.basis.values), pivots
