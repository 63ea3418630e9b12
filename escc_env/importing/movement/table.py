"""A table with a row for each sighting: a time, a node and a position."""

from collections.abc import Mapping

import numpy as np

from escc_env.importing import nodes
from escc_env.importing.movement.paths import Records
from escc_env.importing.names import look_up, spellings
from escc_env.importing.numbers import Numbers
from escc_env.importing.sheet import Sheet
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, find_table
from escc_env.importing.times import SECONDS, Clock, read_moments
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


def read(
    sheet: Sheet,
    chosen: Mapping[str, str],
    reading: nodes.Reading,
    time_unit: float | None,
    time_format: str | None,
    notes: list[str],
) -> tuple[Records, Clock]:
    required = [{"time", "name", *frame} for frame in nodes.FRAMES]
    if (table := find_table(sheet, ROLES, required, chosen, notes)) is None:
        raise InputError(
            "is no ns-2 or SUMO file, and no header has a time, a node and a position; name them "
            "with --column time=NAME --column name=NAME --column x=NAME --column y=NAME (or "
            "latitude and longitude), or give their numbers"
        )
    nodes.one_frame(table, chosen)
    refuse_strays(table, "movement", ["name"])
    if "z" not in chosen:
        table.refuse_near_misses(["z"], r"^z\b")
    notes.append(f"read movement: {table.summary()}")
    points = nodes.read_positions(table, sheet.opening, reading, notes)
    numbers = Numbers(table, ("time", *_AXES), reading.decimal)
    (time_s,), clock = read_moments(numbers, ["time"], time_unit, time_format, notes)
    names = spellings(table, ["name"])
    node = np.array(look_up(table, "name", names))
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return Records(names, node, time_s, points, lambda n: table.rows[n].place), clock
