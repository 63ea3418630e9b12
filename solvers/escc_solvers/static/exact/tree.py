"""The search tree."""

import heapq
import itertools
import math

import numpy as np

from escc_solvers.static.exact.branching import read_flows, root_node, split
from escc_solvers.static.exact.relaxation import Relaxation
from escc_solvers.static.progress import Progress
from escc_solvers.static.start import start_from_market

_RESCALE = 0.05
"""Tolerances follow the cost to beat, so the search restarts when that falls to this part."""


def run_tree(progress: Progress, most_nodes: float = math.inf) -> None:
    """Close the gap, starting from the best assignment in `progress`."""
    while not progress.finished and _search(progress, most_nodes):
        pass


def _search(progress: Progress, most_nodes: float) -> bool:
    """Search, taking the node with the least LP value first. Returns whether to start again."""
    instance = progress.instance
    market = start_from_market(progress, precision=1e-3)
    if progress.finished:
        return False
    ceiling_w = progress.cost_to_beat_w()
    worth = market.buyers["worth"]
    # With channels to spare the pooled price is near 0, far below that of any set worth pricing.
    price = max(float(market.quote[0].price), instance.sharing_price(ceiling_w))
    relaxation = Relaxation(progress, ceiling_w, price, worth)
    centre = np.concatenate([worth, -market.best_rents, np.zeros(instance.channels)])
    root = root_node(instance, may_drop=instance.price_w < relaxation.master.penalty_w)
    serial = itertools.count(0, -1)
    heap = [(0.0, next(serial), progress.bound_w, root, centre)]
    closed_w = math.inf  # the least bound of the nodes that are done with
    while heap and not progress.finished and progress.nodes < most_nodes:
        _, _, bound_w, node, centre = heapq.heappop(heap)
        progress.nodes += 1
        best_w = progress.best_w
        cutoff_w = min(best_w * (1 - progress.gap), ceiling_w)
        bound_w, value_w, centre = relaxation.solve(
            node, bound_w, centre, cutoff_w, node is not root
        )
        children = []
        if bound_w < cutoff_w:
            flows = read_flows(relaxation.master)
            missing = int((flows.rounded.channel < 0).sum())
            progress.offer(flows.rounded, 10 * instance.pairs if missing else 0)
            if progress.best_w < best_w and value_w >= progress.best_w * (1 - progress.gap):
                children = [node]  # its bound may now close it
            else:
                children = split(node, flows, centre[: instance.pairs], instance)
        for child in children:
            heapq.heappush(heap, (value_w, next(serial), bound_w, child, centre))
        if not children:
            closed_w = min(closed_w, bound_w)
        least_w = min([closed_w, *(entry[2] for entry in heap)])
        progress.raise_bound(math.inf if not progress.found and least_w >= ceiling_w else least_w)
        if progress.best_w < _RESCALE * ceiling_w:
            return True
    return False
