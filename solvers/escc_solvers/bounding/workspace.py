"""The arrays in which one moment's bound is worked out, and what carries over to the next.

A pair's index is its slot in the episode. Slots are reused before new ones are taken, so few of
those below the highest are vacant.
"""

from typing import NamedTuple

import numpy as np

from escc_env.lowlevel.compiling import Table, row_type
from escc_env.lowlevel.inputs import Array, limits
from escc_env.lowlevel.physics import CURVE, NONE
from escc_solvers.static.channel_prices import Demand, new_demand
from escc_solvers.static.exact.pricing import COLUMNS_PER_CHANNEL, GRID, Items, Scratch, new_scratch
from escc_solvers.static.exact.simplex import Basis, Pool
from escc_solvers.static.pooled import Offers, new_offers

_MOST_ROWS = 256
_MOST_TABLE_BYTES = 2**28
_COLUMNS_PER_ROW = 24

MEMORY = row_type(
    energy_j=float,  # the bound so far
    price=float,  # the pooled price of spectrum to start from
    grid_price=float,  # the one that the tables were made for
    moment_s=float,  # the usual length of a moment
    version=int,  # counts the changes to links and availability
    shelved_pairs=int,  # the slots in use when columns were shelved
    moments=int,  # how many `moment_s` is the mean of
    rest=int,  # moments for column generation to skip
    failures=int,  # times in a row that it gained nothing
    relinked=bool,  # there was such a change since columns were shelved
    balanced=bool,  # the last moment's channels had prices of their own
)

SLOT = row_type(
    worth=float,  # the pair's dual in the pooled market
    rank=int,  # of the pair that was last described here, or NONE
    present=bool,
    changed=bool,  # the shelved columns hold another pair in this slot
    tabulated=bool,  # the tables are those of its present links
)

PATH = row_type(
    distance=float,  # from the newcomer
    holder=int,  # the pair that has it, or NONE
    reached_from=int,  # the pair before it on the shortest path
    scanned=bool,
)
"""An option, during the assignment of the relays."""


class Market(NamedTuple):
    """For the pooled bound."""

    prices: Array  # [layer]
    offers: Offers
    held: Array  # [slot] option
    paths: Table  # [option]
    rents: Array  # [option]
    best_rents: Array  # [option]
    demand: Demand


class Columns(NamedTuple):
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
    shortlist: Array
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
    columns: Columns


def _new_pool(columns: int, entries: int) -> Pool:
    size, start = np.zeros(1, np.int64), np.zeros(columns + 1, np.int64)
    power, cost = np.empty((2, columns))
    return Pool(size, start, np.empty(entries, np.int32), power, cost, np.ones(columns, np.bool_))


def _new_columns(seats: int, options: int, channels: int) -> Columns:
    items, rows = seats * options, seats + options + channels if seats else 0
    one_round = COLUMNS_PER_CHANNEL * channels
    columns = _COLUMNS_PER_ROW * rows + one_round
    entries = columns * (9 + 4 * seats // channels) + one_round * 2 * seats
    pair, option, row = np.empty((3, items), np.int64)
    table = np.empty((items, channels, GRID))
    centre, trial, floors = np.empty((3, rows))
    return Columns(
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
    market = Market(
        np.empty(layers),
        new_offers(slots, options),
        np.zeros(slots, np.int64),
        np.zeros(options, PATH),
        np.empty(options),
        np.zeros(options),
        new_demand(slots, layers),
    )
    return Workspace(
        np.zeros(1, MEMORY),
        slot_rows,
        np.empty((layers, slots, options), CURVE),
        np.zeros((layers, slots, options), np.bool_),
        np.empty(channels),
        np.empty(seats, CURVE),
        market,
        _new_columns(seats, options, channels),
    )
