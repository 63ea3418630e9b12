"""What both searches for a channel's best set of pairs work on, and how a set becomes a column."""

from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.compiling.rows import row_type
from escc_env.physics.interference import FACTORS
from escc_env.support.aliases import Array, Table
from escc_solvers.static.exact.simplex import Pool

GRID = 32
APART, TOGETHER = -1, 1
COLUMNS_PER_CHANNEL = 4


class Items(NamedTuple):
    """Every useful (pair, option). A pair's items are adjacent, and heavy pairs come first."""

    pair: Array
    option: Array
    row: Array  # where it is in `table`
    position: Array  # [pair] its place in that order
    prices: Array  # [GRID] watts per MHz
    table: Array  # [row, channel, GRID] from `tabulate_item`


class Node(NamedTuple):
    """The branching decisions in force."""

    channel: Array  # [pair, channel + 1] allowed; the last column is for staying unserved
    option: Array  # [pair, option] allowed
    relation: Array  # [pair, pair] APART, TOGETHER or 0
    related: Array  # [pair] whether its row of `relation` has an entry


_CANDIDATE = row_type(
    snr=float,  # that it needs
    counted=float,  # of each watt that it sends in one half
    dual=float,  # its pair's and its option's
    fixed_w=float,  # its steady prices less that
    best_from=float,  # no set of its pair and later ones has a lower value; -inf until known
    slot=int,
    option=int,
)
_GOAL = row_type(
    limit=float,  # the value that a new column must beat
    tolerance=float,
    steps=np.int64,
    budget=np.int64,
    last_column=int,  # that this search may write
    branched=bool,  # the node has relations
)


class Trail(NamedTuple):
    """For the search under interference. A set's *value* is its cost less its duals."""

    goal: Table  # [1]
    candidates: Table
    listed: Array  # [size, n] the candidates that could still join the set of that size
    following: Array  # [size, n] where the next pair's begin
    value: Array  # [size, n] what each would add
    rest: Array  # [size, n] no choice from here on adds less
    length: Array  # [size] of `listed`
    cursor: Array  # [size] the next to try
    total: Array  # [size] the set's value
    systems: Array  # [half] as `Air.system`
    powers: Array  # [half, size, member]


def _new_trail(items: int, pairs: int) -> Trail:
    sizes, table = pairs + 1, (pairs + 1, items + 1)
    return Trail(
        goal=np.zeros(1, _GOAL),
        candidates=np.zeros(items, _CANDIDATE),
        listed=np.empty(table, np.int64),
        following=np.empty(table, np.int64),
        value=np.empty(table),
        rest=np.empty(table),
        length=np.empty(sizes, np.int64),
        cursor=np.empty(sizes, np.int64),
        total=np.empty(sizes),
        systems=np.empty((2, sizes + FACTORS, sizes)),
        powers=np.empty((2, sizes, sizes)),
    )


class Scratch(NamedTuple):
    item: Array  # [candidate]
    value: Array  # [candidate, GRID] priced cost less the duals
    rest: Array  # [candidate + 1, GRID] the most that this pair and later ones could gain
    following: Array  # [candidate] the first candidate of the next pair
    sums: Array  # [depth, GRID] the chosen values, less the channel's price
    chosen: Array  # [depth] candidates
    taken: Array  # [option]
    trail: Trail


def new_scratch(items: int, pairs: int, options: int, reuses: bool) -> Scratch:
    return Scratch(
        np.empty(items, np.int64),
        np.empty((items, GRID)),
        np.empty((items + 1, GRID)),
        np.empty(items, np.int64),
        np.empty((pairs + 2, GRID)),
        np.empty(pairs + 1, np.int64),
        np.empty(options, np.bool_),
        _new_trail(items * reuses, pairs * reuses),
    )


@inline
def room_needed(pool: Pool, pairs: int, channels: int) -> tuple[int, int]:
    """The most columns and entries that the pool can hold after one more round of pricing."""
    more = COLUMNS_PER_CHANNEL * channels
    return pool.size[0] + more, pool.start[pool.size[0]] + more * (2 * pairs + 1)


@helper
def respects(items: Items, node: Node, s: Scratch, size: int, last: int) -> bool:
    """Whether the chosen pairs keep the relations, if only pairs placed after `last` can join."""
    for a in range(size):
        i = items.pair[s.item[s.chosen[a]]]
        if node.related[i]:
            missing = 0
            for j in range(len(node.related)):
                missing += node.relation[i, j] == TOGETHER and items.position[j] <= last
            for b in range(size):
                relation = node.relation[i, items.pair[s.item[s.chosen[b]]]]
                if relation == APART:
                    return False
                missing -= relation == TOGETHER
            if missing:
                return False
    return True


@inline
def write_column(pool: Pool, column: int, items: Items, s: Scratch, size: int, row: int) -> None:
    at, pairs = pool.start[column], len(items.position)
    pool.rows[at] = row
    for depth in range(size):
        item = s.item[s.chosen[depth]]
        pool.rows[at + 2 * depth + 1] = items.pair[item]
        pool.rows[at + 2 * depth + 2] = pairs + items.option[item]
    pool.start[column + 1], pool.size[0], pool.allowed[column] = at + 2 * size + 1, column + 1, True
