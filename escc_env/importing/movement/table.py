"""A table with a row for each sighting: a time, a node and a position."""

import numpy as np

from escc_env.importing import nodes
from escc_env.importing.formats.opening import open_sheet
from escc_env.importing.movement.paths import Records, note_own_units
from escc_env.importing.names import look_up, spellings
from escc_env.importing.numbers import MISSING, Numbers
from escc_env.importing.sheet import Sheet
from escc_env.importing.source import Source
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table
from escc_env.importing.times import TIME_ROLES, read_moments
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_MOVERS = ("node", "vehicle", "veh", "user", "device", "person", "agent", "taxi", "uav")
ROLES = {
    **TIME_ROLES,
    # A bare `id` comes after these, as it may number the rows.
    "name": Role(" ".join([*(f"{m}id {m}" for m in _MOVERS), nodes.ROLES["name"].names])),
} | {a: nodes.ROLES[a]._replace(names=f"{nodes.ROLES[a].names} vehicle{a}") for a in nodes.AXES}


def _table(sheet: Sheet, source: Source) -> Table:
    required = [{"time", *frame} for frame in nodes.FRAMES]
    # A row that also names the nodes is the likelier header.
    named = find_table(sheet, source, ROLES, [{"name", *need} for need in required])
    if (table := named or find_table(sheet, source, ROLES, required)) is None:
        raise InputError(
            "is no ns-2 or SUMO file, and no header has a time and a position; name them "
            "with --column time=NAME --column name=NAME --column x=NAME --column y=NAME (or "
            "latitude and longitude), or give their numbers"
        )
    return nodes.one_frame(table)


def _nodes(table: Table) -> tuple[list[str], Array]:
    """The nodes' names, and each row's node."""
    if "name" in table.columns:
        names = spellings(table, ["name"])
        return names, np.array(look_up(table, "name", names))
    used = table.used
    others = (cell for row in table.rows for n, cell in enumerate(row.cells) if n not in used)
    if "name" not in table.source.chosen and any(others):
        raise InputError(
            f"{table.header.place}: no column is known to name the nodes; say which with "
            "--column name=NAME, or give --column name= if every row is of one node"
        )
    table.notes.append("took every row for the same node, as no column names one")
    return ["moving node"], np.zeros(len(table.rows), np.int64)


def read(source: Source) -> Records:
    sheet, unit = open_sheet(source), source.options.position_unit
    table = nodes.table_of_positions(sheet, source, _table)
    whose = table.columns.keys() & {"name", "x", "y", "latitude", "longitude"}
    placed = [not MISSING.issuperset(map(str.casefold, c)) for c in zip(*map(table.cells, whose))]
    table.keep(placed, "with no node and no position, such as empty steps")
    refuse_strays(table, ["name"])
    table.refuse_near_misses(["z"], r"^z\b")
    table.notes.append(f"read movement: {table.summary()}")
    names, node = _nodes(table)
    if by_sumo := table.columns["time"].header == "timestep_time":
        note_own_units(source)
        table.columns["time"] = table.columns["time"]._replace(scale=1.0)
        unit = unit and 1.0
    points = nodes.read_positions(table, sheet.opening, unit)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    (time_s,), clock = read_moments(Numbers(table, ("time", *nodes.AXES)), ["time"])
    steps_s = np.unique(time_s) if by_sumo else None
    return Records(names, node, time_s, points, lambda n: table.rows[n].place, clock, steps_s)
