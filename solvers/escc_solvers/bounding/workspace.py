"""The arrays in which one moment's bound is worked out, and what carries over to the next.

A pair's index is its slot in the episode. Slots are reused before new ones are taken, so few of
those below the highest are vacant.
"""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE
from escc_env.engine.state import widened
from escc_env.physics.radio import CURVE
from escc_env.support import limits
from escc_env.support.aliases import Array, Table
from escc_solvers.static.assignment import Problem, is_allowed, layer_of, set_power
from escc_solvers.static.exact.pricing import RELATIVE_PRICES, tabulate_item
from escc_solvers.static.exact.sets import COLUMNS_PER_CHANNEL, GRID, Items, Scratch, new_scratch
from escc_solvers.static.exact.simplex import Basis, Pool, reduced_cost
from escc_solvers.static.market import Market, new_market

_MOST_ROWS = 256
_MOST_TABLE_BYTES = 2**28
_COLUMNS_PER_ROW = 24

MEMORY = row_type(
    energy_j=float,  # the bound so far
    grid_price=float,  # the price of spectrum that the tables were made for
    moment_s=float,  # the usual length of a moment
    version=int,  # counts the changes to links and availability
    shelved_pairs=int,  # the slots in use when columns were shelved
    moments=int,  # how many `moment_s` is the mean of
    rest=int,  # moments for column generation to skip
    failures=int,  # times in a row that it gained nothing
    relinked=bool,  # links or availability have changed since columns were shelved
)

SLOT = row_type(
    rank=int,  # of the pair that was last described here, or NONE
    changed=bool,  # the shelved columns hold another pair in this slot
    tabulated=bool,  # the tables are those of its present links
)


class Ascent(NamedTuple):
    """For column generation, which has room for the first few slots: the seats."""

    items: Items
    order: Array  # [seat] dearest first
    scratch: Scratch
    any_option: Array  # [seat, option] all true
    unrelated: Array  # [seat] all false
    no_relation: Array
    pool: Pool
    shelf: Pool  # those kept for the next moment
    basis: Basis
    promising: Array
    centre: Array  # [row] the best duals so far
    trial: Array  # [row]
    floors: Array  # [row]
    gains: Array  # [channel]


class Workspace(NamedTuple):
    memory: Table  # [1]
    slots: Table
    curves: Table  # these four as in `Problem`
    useful: Array
    bandwidth: Array
    work: Table
    market: Market
    ascent: Ascent


def _new_pool(columns: int, entries: int) -> Pool:
    size, start = np.zeros(1, np.int64), np.zeros(columns + 1, np.int64)
    power, cost = np.empty((2, columns))
    return Pool(size, start, np.empty(entries, np.int32), power, cost, np.ones(columns, np.bool_))


def _new_ascent(seats: int, options: int, channels: int, reuses: bool) -> Ascent:
    items, rows = seats * options, seats + options + channels if seats else 0
    one_round = COLUMNS_PER_CHANNEL * channels
    columns = _COLUMNS_PER_ROW * rows + one_round
    entries = columns * (9 + 4 * seats // channels) + one_round * 2 * seats
    pair, option, row = np.empty((3, items), np.int64)
    table = np.empty((items, channels, GRID))
    centre, trial, floors = np.empty((3, rows))
    return Ascent(
        Items(pair, option, row, np.empty(seats, np.int64), np.empty(GRID), table),
        np.empty(seats, np.int64),
        new_scratch(items, seats, options, reuses),
        np.ones((seats, options), np.bool_),
        np.zeros(seats, np.bool_),
        np.zeros((0, 0), np.int8),
        _new_pool(columns, entries),
        _new_pool(columns, entries),
        Basis(np.empty(rows, np.int64), np.empty((rows, rows)), *np.empty((3, rows))),
        np.empty(columns, np.int64),
        centre,
        trial,
        floors,
        np.empty(channels),
    )


def new_workspace(slots: int, options: int, channels: int, layers: int, reuses: bool) -> Workspace:
    limits.check_memory(
        f"bounding {slots} pairs x {options - 1} relays x {channels} channels",
        slots * (options * (layers * (CURVE.itemsize + 1) + 24) + 8 * layers),
    )
    seat_bytes = 8 * GRID * (channels + 2) * options
    seats = max(min(slots, _MOST_ROWS - options - channels, _MOST_TABLE_BYTES // seat_bytes), 0)
    slot_rows = np.zeros(slots, SLOT)
    slot_rows["rank"] = NONE
    return Workspace(
        np.zeros(1, MEMORY),
        slot_rows,
        np.empty((layers, slots, options), CURVE),
        np.zeros((layers, slots, options), np.bool_),
        np.empty(channels),
        np.empty(seats, CURVE),
        new_market(layers, slots, options),
        _new_ascent(seats, options, channels, reuses),
    )


@helper
def restore_columns(space: Workspace, problem: Problem, pairs: int) -> None:
    """Start the pool with the slacks and the shelved columns, less the pairs that cannot stay."""
    pool, shelf, memory = space.ascent.pool, space.ascent.shelf, space.memory[0]
    before, options = memory.shelved_pairs, problem.useful.shape[2]
    column = pairs + options + len(problem.bandwidth)
    for row in range(column):
        pool.rows[row], pool.start[row + 1], pool.cost[row] = row, row + 1, 0.0
    for kept in range(shelf.size[0]):
        start, stop, at = shelf.start[kept], shelf.start[kept + 1], pool.start[column]
        k, count = shelf.rows[start] - before - options, 0
        for entry in range(start + 1, stop, 2):
            i, option = widened(shelf.rows[entry]), shelf.rows[entry + 1] - before
            if not space.slots[i].changed and is_allowed(problem, i, k, option):
                problem.work[count] = problem.curves[layer_of(problem, k), i, option]
                pool.rows[at + 2 * count + 1], pool.rows[at + 2 * count + 2] = i, pairs + option
                count += 1
        cost = shelf.cost[kept]
        if memory.relinked or 2 * count + 1 < stop - start:
            cost = set_power(problem, k, count)
        if count and cost < math.inf:
            pool.rows[at], pool.cost[column] = pairs + options + k, cost
            column += 1
            pool.start[column] = at + 2 * count + 1
    pool.size[0] = column


@helper
def shelve_columns(space: Workspace, pairs: int, rows: int, limit_w: float) -> None:
    """Keep the columns that are within `limit_w` of entering the basis, in half of the room."""
    pool, shelf, memory, kept = space.ascent.pool, space.ascent.shelf, space.memory[0], 0
    for column in range(rows, pool.size[0]):
        start, stop, at = pool.start[column], pool.start[column + 1], shelf.start[kept]
        fits = 2 * kept < len(shelf.cost) and 2 * (at + stop - start) < len(shelf.rows)
        if fits and reduced_cost(pool, column, space.ascent.trial) < limit_w:
            for entry in range(start, stop):
                shelf.rows[at + entry - start] = pool.rows[entry]
            shelf.cost[kept], shelf.start[kept + 1] = pool.cost[column], at + stop - start
            kept += 1
    shelf.size[0], memory.shelved_pairs, memory.relinked = kept, pairs, False
    for i in range(pairs):
        space.slots[i].changed = False


_DRIFT = 2.0
"""Tables are made again once the pooled price has changed by this factor."""


@inline
def _sort_by_worth(space: Workspace, pairs: int) -> None:
    order, buyers = space.ascent.order, space.market.buyers
    for i in range(pairs):
        at = i
        while at and buyers[order[at - 1]].worth < buyers[i].worth:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i


@inline
def _follow_price(space: Workspace) -> None:
    memory, price = space.memory[0], space.market.quote[0].price
    if not price / _DRIFT < memory.grid_price < price * _DRIFT:
        memory.grid_price = price
        for g in range(GRID):
            space.ascent.items.prices[g] = price * RELATIVE_PRICES[g]
        for i in range(len(space.ascent.order)):
            space.slots[i].tabulated = False


@helper
def list_items(space: Workspace, problem: Problem, pairs: int) -> Items:
    """The useful options, dearest pair first, with their tables."""
    _follow_price(space)
    _sort_by_worth(space, pairs)
    pair, option, row, position, prices, table = space.ascent.items
    count, options = 0, problem.useful.shape[2]
    for i in space.ascent.order[:pairs]:
        for j in range(options):
            useful = False
            for layer in range(len(problem.useful)):
                useful |= problem.useful[layer, i, j]
            if useful:
                pair[count], option[count], row[count] = i, j, i * options + j
                if not space.slots[i].tabulated:
                    tabulate_item(problem, i, j, prices, table[row[count]])
                count += 1
        space.slots[i].tabulated = True
    return Items(pair[:count], option[:count], row[:count], position[:pairs], prices, table)
