"""Column generation: the lower bound of one node."""

import math

import numpy as np

from escc_env.support.aliases import Array
from escc_solvers.static.exact.master import Master
from escc_solvers.static.exact.pricing import RELATIVE_PRICES, fill_table, price_channels
from escc_solvers.static.exact.sets import GRID, TOGETHER, Items, Node, new_scratch
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress

_FIRST_REACH, _LEAST_REACH = 0.1, 0.001
_FIRST_BUDGET = 3000
_MOST_STEPS = 2e7
"""Pricing steps in one call, about half a second: how late a time limit or Ctrl-C can be met."""


def table_bytes(instance: Instance) -> int:
    rows = instance.pairs + instance.options + instance.channels
    per_item = GRID * (instance.channels + 2) + 4 * instance.pairs * instance.problem.reuses
    return 8 * (per_item * int(instance.useful.sum()) + 4 * rows**2)


def _items(instance: Instance, price: float, worth: Array) -> Items:
    order = np.argsort(-worth, kind="stable")
    place, option = np.nonzero(instance.useful[order])
    pair, option = order[place], np.ascontiguousarray(option)
    table, rows = np.empty((len(pair), instance.channels, GRID)), np.arange(len(pair))
    items = Items(pair, option, rows, np.argsort(order), price * RELATIVE_PRICES, table)
    fill_table(instance.problem, items)
    return items


class Relaxation:
    """`cutoff_w` is the cost to beat, `price` the pooled price of spectrum and `worth` a guess of
    the pairs' duals."""

    def __init__(self, progress: Progress, cutoff_w: float, price: float, worth: Array) -> None:
        self.progress, instance = progress, progress.instance
        self.master = Master(instance, 4 * cutoff_w)
        self._worth = np.maximum(worth, 1e-12 * cutoff_w)
        self._items = _items(instance, price, worth)
        self._scratch = new_scratch(
            len(self._items.pair), instance.pairs, instance.options, instance.problem.reuses
        )
        self._gains = np.empty(instance.channels)

    def _evened(self, node: Node, duals: Array) -> Array:
        """Pairs that must stay together only count by the sum of their duals, so the LP may split
        it absurdly. Pricing's bound needs it split by their worth."""
        if not node.related.any():
            return duals
        group, pairs = np.arange(len(node.related)), len(node.related)
        for i, j in np.argwhere(node.relation == TOGETHER).tolist():
            group[group == group[j]] = group[i]
        ratio = np.bincount(group, duals[:pairs])[group] / np.bincount(group, self._worth)[group]
        return np.concatenate([self._worth * ratio, duals[pairs:]])

    def _price(
        self, node: Node, duals: Array, tolerance_w: float, budget: int
    ) -> tuple[float, bool]:
        """The Lagrangian bound at these duals, valid whatever they are, and if it is tight."""
        master, instance = self.master, self.progress.instance
        master.make_room()
        gain_w, steps, finished = price_channels(
            instance.problem,
            self._items,
            node,
            self._scratch,
            master.pool,
            self._evened(node, duals),
            tolerance_w,
            budget,
            self._gains,
        )
        self.progress.effort -= steps
        paid = np.minimum(duals[: instance.pairs], master.pool.cost[: instance.pairs]).sum()
        return float(paid + duals[instance.pairs :].sum() + gain_w), finished

    def solve(
        self, node: Node, bound_w: float, centre: Array, cutoff_w: float, lazy: bool
    ) -> tuple[float, float, Array]:
        """Raise a node's bound to its LP value or the cutoff; returns both, and the best duals.

        If `lazy`, it stops once the value is under the cutoff, as the node must be split anyway.
        The LP's duals swing wildly, so pricing goes only part of the way from `centre` to them.
        """
        progress, master = self.progress, self.master
        pairs, channels = progress.instance.pairs, progress.instance.channels
        close_w = progress.gap * cutoff_w / 4
        tolerance_w = min(close_w, 1e-7 * cutoff_w) / (4 * channels)
        master.enter(node)
        budget, reach, centre_w = _FIRST_BUDGET, 0.0, -math.inf
        value_w, _ = master.solve(tolerance_w)
        while bound_w < min(cutoff_w, value_w - close_w) and not progress.finished:
            if lazy and value_w < cutoff_w:
                break
            duals = centre + reach * (master.basis.duals - centre)
            np.minimum(duals[pairs:], 0.0, out=duals[pairs:])
            duals[pairs] = duals[-channels:] = 0.0
            priced_w, finished = self._price(node, duals, tolerance_w, budget)
            improved = priced_w > centre_w
            if improved:
                centre, centre_w, bound_w = duals, priced_w, max(bound_w, priced_w)
            value_w, pivots = master.solve(tolerance_w)
            progress.effort -= 1000 + pivots * master.size
            if not (pivots or finished) and budget * channels * 4 < _MOST_STEPS:
                budget *= 4
            elif reach == 0:
                reach = _FIRST_REACH
            elif pivots:
                reach = min(reach * 2, 1.0) if improved else max(reach / 2, _LEAST_REACH)
            elif reach < 1:
                reach = min(reach * 3, 1.0)
            else:
                break
        return bound_w, value_w, centre
