"""Reading the master's solution: rounding it, and splitting a node to cut it off."""

from typing import NamedTuple

import numpy as np

from escc_env.engine.actions import NONE
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Assignment
from escc_solvers.static.exact.master import Master
from escc_solvers.static.exact.pricing import APART, TOGETHER, Node
from escc_solvers.static.instance import Instance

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
