"""The master linear programme: a dense revised simplex over columns of ones.

It has tens of rows and is solved again after every few columns, where a general solver spends
most of its time setting up. No bound relies on its accuracy.
"""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import inline, kernel
from escc_env.support.aliases import Array

_PIVOT = 1e-7


class Pool(NamedTuple):
    """Columns. The first are the rows' slacks; the rest list a channel's row, then for each member
    its pair's row and its option's row."""

    size: Array  # [1] the number of columns
    start: Array  # [column + 1] where each column's rows begin
    rows: Array
    power: Array  # [column]
    cost: Array  # [column] the power, or a penalty where the node forbids the column
    allowed: Array  # [column]


class Basis(NamedTuple):
    columns: Array  # [row]
    inverse: Array  # [row, row] transposed: `inverse[r]` is column r of the basis's inverse
    values: Array  # [row]
    duals: Array  # [row]
    direction: Array  # scratch [row]


@inline
def write_limits(limits: Array, pairs: int, nudge: float) -> None:
    """Each row's limit is 1, nudged to break the ties on which the simplex method would stall."""
    for row in range(len(limits)):
        limits[row] = 1.0 + nudge * (1.0 + (row + 1) * 0.6180339887 % 1.0)
    limits[pairs] = 2 * pairs + 1  # any number of pairs may go direct


@inline
def reduced_cost(pool: Pool, column: int, duals: Array) -> float:
    cost = pool.cost[column]
    for at in range(pool.start[column], pool.start[column + 1]):
        cost -= duals[pool.rows[at]]
    return float(cost)


@inline
def _pivot(pool: Pool, basis: Basis, column: int, gain: float) -> None:
    direction, values, size = basis.direction, basis.values, len(basis.values)
    for i in range(size):
        direction[i] = 0.0
    if column < 0:
        for i in range(size):
            direction[i] -= basis.inverse[~column, i]
    else:
        for at in range(pool.start[column], pool.start[column + 1]):
            source = basis.inverse[pool.rows[at]]
            for i in range(size):
                direction[i] += source[i]
    leaving, step = 0, math.inf
    for i in range(size):
        if direction[i] > _PIVOT and max(values[i], 0.0) < step * direction[i]:
            leaving, step = i, max(values[i], 0.0) / direction[i]
    for i in range(size):
        values[i] -= step * direction[i]
    values[leaving], basis.columns[leaving] = step, column
    scale = 1.0 / direction[leaving]
    for r in range(size):
        target = basis.inverse[r]
        factor = target[leaving] * scale
        if factor != 0.0:
            for i in range(size):
                target[i] -= factor * direction[i]
            target[leaving] = factor
            basis.duals[r] += gain * factor


@kernel
def optimise(
    pool: Pool, basis: Basis, tolerance: float, most: int, promising: Array, floors: Array
) -> int:
    """Pivot until no column has a reduced cost below `-tolerance`, `most` times at most.

    Returns the number of pivots. `promising` is scratch, one entry a column. The first rows' duals
    are kept above `floors`, each by a column of minus one that is numbered `~row`.
    """
    size, pivots = len(basis.values), 0
    for i in range(size):
        column = basis.columns[i]
        basis.direction[i] = pool.cost[column] if column >= 0 else -floors[~column]
    for r in range(size):
        dual = 0.0
        for i in range(size):
            dual += basis.inverse[r, i] * basis.direction[i]
        basis.duals[r] = dual
    listed = 0
    while pivots < most:
        rescan = listed == 0
        entering, gain, kept = 0, 0.0, 0
        for n in range(pool.size[0] if rescan else listed):
            column = n if rescan else promising[n]
            cost = reduced_cost(pool, column, basis.duals) if pool.allowed[column] else 0.0
            if cost < -tolerance:
                promising[kept] = column
                kept += 1
                if cost < gain:
                    entering, gain = column, cost
        listed = kept
        for row in range(len(floors)):
            if basis.duals[row] - floors[row] < min(gain, -tolerance):
                entering, gain = ~row, basis.duals[row] - floors[row]
        if gain < 0.0:
            _pivot(pool, basis, entering, gain)
            pivots += 1
        elif rescan:
            break
    return pivots
