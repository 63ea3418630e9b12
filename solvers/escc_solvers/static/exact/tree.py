"""The search tree: rounding the master's solution, and splitting a node to cut it off."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from escc_env.engine.actions import NONE
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Assignment
from escc_solvers.static.exact.master import Master
from escc_solvers.static.exact.relaxation import Relaxation
from escc_solvers.static.exact.sets import APART, TOGETHER, Node
from escc_solvers.static.instance import Instance
from escc_solvers.static.pooled import start_from_market
from escc_solvers.static.progress import Progress

_ZERO = 1e-6


class Flows(NamedTuple):
    """How much of each pair the fractional solution puts where."""

    channel: Array  # [pair, channel + 1] the last column is unserved
    option: Array  # [pair, option]
    together: Array  # [pair, pair]
    rounded: Assignment


def root_node(instance: Instance, may_drop: bool) -> Node:
    unserved = np.full((instance.pairs, 1), may_drop)
    return Node(
        np.hstack([instance.problem.pair_open, unserved]),
        instance.useful,
        np.zeros((instance.pairs, instance.pairs), np.int8),
        np.zeros(instance.pairs, np.bool_),
    )


def read_flows(master: Master) -> Flows:
    """Rounding takes the sets in order of weight, without the pairs and relays already taken."""
    instance, basis = master.instance, master.basis
    pairs, first_channel = instance.pairs, instance.pairs + instance.options
    channel, option = np.zeros((pairs, instance.channels + 1)), np.zeros((pairs, instance.options))
    members, rounded = np.zeros((master.size, pairs)), instance.empty()
    full, held = set(), set()
    for n in np.argsort(-basis.values)[: np.count_nonzero(basis.values > _ZERO)].tolist():
        column, weight = int(basis.columns[n]), float(basis.values[n])
        if column < pairs:
            channel[column, -1] += weight
        elif column >= master.size:
            k, *rows = master.rows_of(column).tolist()
            for i, row in zip(rows[::2], rows[1::2]):
                channel[i, k - first_channel] += weight
                option[i, row - pairs] += weight
                members[n, i] = 1.0
                if k not in full and rounded.channel[i] == NONE and row not in held:
                    rounded.channel[i], rounded.option[i] = k - first_channel, row - pairs
                    held.add(row if row > pairs else NONE)
            full.add(k)
    return Flows(channel, option, members.T @ (members * basis.values[:, None]), rounded)


def _with_choices(node: Node, field: str, i: int, subset: Array) -> list[Node]:
    """Pair `i` chooses within the subset, or outside it."""
    children = []
    for allowed in (subset, ~subset):
        table = getattr(node, field).copy()
        table[i] &= allowed
        children.append(node._replace(**{field: table}))
    return children


def _with_relation(node: Node, i: int, j: int) -> list[Node]:
    children, related = [], node.related.copy()
    related[[i, j]] = True
    for kind in (TOGETHER, APART):
        relation = node.relation.copy()
        relation[i, j] = relation[j, i] = kind
        children.append(node._replace(relation=relation, related=related))
    return children


def _doubt(flow: Array, rest: Array) -> Array:
    smaller = np.minimum(flow, rest)
    return np.where(smaller > _ZERO, smaller, 0.0)


def split(node: Node, flows: Flows, worth: Array, instance: Instance) -> list[Node]:
    """Two nodes that share out this one's solutions; none if every pair's choice is fixed.

    The split is on whether a pair is served, its relay, two pairs' sharing of a channel, or how
    wide a pair's channel is: whichever is most in doubt, weighted by the power at stake.
    """
    served, bandwidth = flows.channel[:, :-1].sum(axis=1), instance.problem.bandwidth
    by_width = np.argsort(bandwidth, kind="stable")
    narrower = np.cumsum(flows.channel[:, by_width], axis=1)
    stake = np.maximum(worth, 1e-9 * max(worth.max(), 1e-290))[:, None]
    unrelated = np.triu(node.relation == 0, 1)
    # Between equal channels a split on width gains nothing: the pairs just trade channels.
    spread = min(float(np.ptp(bandwidth) / bandwidth.mean()) + instance.by_channel, 1.0) + 1e-6
    scores = [
        9.0 * stake * (_doubt(served, flows.channel[:, -1]) * node.channel[:, -1])[:, None],
        0.5 * stake * _doubt(flows.option, served[:, None] - flows.option),
        np.minimum(stake, stake.T)
        * _doubt(flows.together, served[:, None] - flows.together)
        * unrelated,
        spread * stake * _doubt(narrower, served[:, None] - narrower),
    ]
    kind = int(np.argmax([score.max() for score in scores]))
    i, j = (int(n) for n in np.unravel_index(scores[kind].argmax(), scores[kind].shape))
    channels = np.arange(len(bandwidth) + 1)
    if scores[kind][i, j] <= 0:
        return _split_anything(node, flows, stake[:, 0])
    if kind == 0:
        return _with_choices(node, "channel", i, channels < len(bandwidth))
    if kind == 1:
        return _with_choices(node, "option", i, np.arange(flows.option.shape[1]) == j)
    if kind == 2:
        return _with_relation(node, i, j)
    return _with_choices(node, "channel", i, np.isin(channels, by_width[: j + 1]))


def _split_anything(node: Node, flows: Flows, stake: Array) -> list[Node]:
    """For a node that its bound does not close although nothing is in doubt."""
    for i in np.argsort(-stake).tolist():
        for field in ("channel", "option"):
            allowed = getattr(node, field)[i]
            if allowed.sum() > 1:
                favourite = np.where(allowed, getattr(flows, field)[i], -1.0).argmax()
                return _with_choices(node, field, i, np.arange(len(allowed)) == favourite)
    return []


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
