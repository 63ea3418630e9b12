"""The arrays in which one moment's bound is worked out, and what carries over to the next.

A pair's index is its slot in the episode. Slots are reused before new ones are taken, so few of
those below the highest are vacant.
"""

from typing import NamedTuple

import numpy as np

from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE
from escc_env.physics.radio import CURVE
from escc_env.support import limits
from escc_env.support.aliases import Array, Table
from escc_solvers.static.exact.pricing import COLUMNS_PER_CHANNEL, GRID, Items, Scratch, new_scratch
from escc_solvers.static.exact.simplex import Basis, Pool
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


def _new_ascent(seats: int, options: int, channels: int) -> Ascent:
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
        new_scratch(items, seats, options),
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


def new_workspace(slots: int, options: int, channels: int, layers: int) -> Workspace:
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
        _new_ascent(seats, options, channels),
    )
