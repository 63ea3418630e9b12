"""A table with a row for each sighting: a time, a node and a position."""

from collections.abc import Mapping

import numpy as np

from escc_env.importing import nodes
from escc_env.importing.movement.paths import Options, Records, note_own_units
from escc_env.importing.names import look_up, spellings
from escc_env.importing.numbers import MISSING, Numbers
from escc_env.importing.sheet import Sheet
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table
from escc_env.importing.times import SECONDS, Clock, read_moments
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_MOVERS = ("node", "vehicle", "veh", "user", "device", "person", "agent", "taxi", "uav")
_AXES = ("x", "y", "z", "latitude", "longitude")
ROLES = {
    "time": Role("t time timestamp datetime simtime timesteptime", SECONDS),
    "date": Role("date day"),
    # A bare `id` comes after these, as it may number the rows.
    "name": Role(" ".join([*(f"{m}id {m}" for m in _MOVERS), nodes.ROLES["name"].names])),
    **{a: nodes.ROLES[a]._replace(names=f"{nodes.ROLES[a].names} vehicle{a}") for a in _AXES},
}


def _table(sheet: Sheet, chosen: Mapping[str, str], notes: list[str]) -> Table:
    required = [{"time", *frame} for frame in nodes.FRAMES]
    # A row that also names the nodes is the likelier header.
    named = find_table(sheet, ROLES, [{"name", *need} for need in required], chosen, notes)
    if (table := named or find_table(sheet, ROLES, required, chosen, notes)) is None:
        raise InputError(
            "is no ns-2 or SUMO file, and no header has a time and a position; name them "
            "with --column time=NAME --column name=NAME --column x=NAME --column y=NAME (or "
            "latitude and longitude), or give their numbers"
        )
    nodes.one_frame(table, chosen)
    return table


def _nodes(table: Table, chosen: Mapping[str, str], notes: list[str]) -> tuple[list[str], Array]:
    """The nodes' names, and each row's node."""
    if "name" in table.columns:
        names = spellings(table, ["name"])
        return names, np.array(look_up(table, "name", names))
    used = {column.index_ for column in table.columns.values()}
    others = (cell for row in table.rows for n, cell in enumerate(row.cells) if n not in used)
    if "name" not in chosen and any(others):
        raise InputError(
            f"{table.header.place}: no column is known to name the nodes; say which with "
            "--column name=NAME, or give --column name= if every row is of one node"
        )
    notes.append("took every row for the same node, as no column names one")
    return ["moving node"], np.zeros(len(table.rows), np.int64)


def read(
    sheet: Sheet,
    chosen: Mapping[str, str],
    reading: nodes.Reading,
    options: Options,
    notes: list[str],
) -> tuple[Records, Clock]:
    table = nodes.table_of_positions(sheet, lambda s, said: _table(s, chosen, said), notes)
    whose = table.columns.keys() & {"name", "x", "y", "latitude", "longitude"}
    placed = [not MISSING.issuperset(map(str.casefold, c)) for c in zip(*map(table.cells, whose))]
    table.keep(placed, "with no node and no position, such as empty steps", notes)
    refuse_strays(table, "movement", ["name"])
    if "z" not in chosen:
        table.refuse_near_misses(["z"], r"^z\b")
    notes.append(f"read movement: {table.summary()}")
    names, node = _nodes(table, chosen, notes)
    if by_sumo := table.columns["time"].header == "timestep_time":
        note_own_units(reading.unit, options, notes)
        table.columns["time"] = table.columns["time"]._replace(scale=1.0)
        reading = reading._replace(unit=reading.unit and 1.0)
    points = nodes.read_positions(table, sheet.opening, reading, notes)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    numbers = Numbers(table, ("time", *_AXES), reading.decimal)
    (time_s,), clock = read_moments(
        numbers, ["time"], options.time_unit, options.time_format, notes
    )
    steps_s = np.unique(time_s) if by_sumo else None
    return Records(names, node, time_s, points, lambda n: table.rows[n].place, steps_s), clock
