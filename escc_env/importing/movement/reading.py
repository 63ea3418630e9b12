"""From a file of any of the three kinds to its nodes' paths, and the fixed nodes beside them."""

import itertools
import os

import numpy as np

from escc_env.files.reading import text_chunks
from escc_env.importing import nodes
from escc_env.importing.cells import identity, is_missing
from escc_env.importing.formats import suffix_of
from escc_env.importing.movement import ns2, sumo
from escc_env.importing.movement.paths import Movement, Records, fixed, from_records
from escc_env.importing.options import Source
from escc_env.importing.table import Role, find_table, open_sheet
from escc_env.importing.times import TIME_ROLES, read_moments
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

_MOVERS = ("node", "vehicle", "veh", "user", "device", "person", "agent", "taxi", "uav")
ROLES = {
    **TIME_ROLES,
    # A bare `id` comes after these, as it may number the rows.
    "name": Role(" ".join([*(f"{m}id {m}" for m in _MOVERS), nodes.NAMES]), ranked=True),
    **{a: role._replace(names=f"{role.names} vehicle{a}") for a, role in nodes.AXES.items()},
}


def _note_own_units(source: Source) -> None:
    length, time = source.options.position_unit, source.options.time_unit
    for flag, unit in (("--position-unit", length), ("--time-unit", time)):
        if unit not in (None, 1):
            source.notes.append(f"ignored {flag} for the movement, whose format has its own units")


def _from_table(source: Source) -> Records:
    """A row for each sighting: a time, a node and a position."""
    table = find_table(open_sheet(source), source, ROLES, [{"time", *f} for f in nodes.FRAMES])
    if table is None:
        raise InputError(
            "is no ns-2 or SUMO file, and no header has a time and a position; name them "
            "with --column time=NAME --column name=NAME --column x=NAME --column y=NAME (or "
            "latitude and longitude), or give their numbers"
        )
    blank = [table.each(role, is_missing) for role in table.columns.keys() - TIME_ROLES.keys()]
    table.skip(np.all(blank, axis=0), "rows with no node and no position, such as empty steps")
    table.refuse_other_rows("node nodes move position", "link links edge edges flow")
    if "name" in table.columns:
        node = table.nodes("name", names := table.names(["name"]))
    elif table.unused and "name" not in source.chosen:
        raise InputError(
            f"{table.header_place}: no column is known to name the nodes; say which with "
            "--column name=NAME, or give --column name= if every row is of one node"
        )
    else:
        table.notes.append("took every row for the same node, as no column names one")
        names, node = ["moving node"], np.zeros(len(table), np.int64)
    unit = source.options.position_unit
    if by_sumo := table.columns["time"].header == "timestep_time":
        _note_own_units(source)
        table.columns["time"], unit = table.columns["time"]._replace(scale=1.0), unit and 1.0
    points = nodes.read_positions(table, unit)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    (time_s,), clock = read_moments(table, ["time"], table.mark(("time", *nodes.AXES)))
    steps_s = np.unique(time_s) if by_sumo else None
    return Records(names, node, time_s, points, table.place, clock, steps_s)


def _refuse_table_options(source: Source, kind: str) -> None:
    if source.chosen or source.table is not None or source.rows is not None:
        raise InputError(
            f"is {kind}, to which --column, --table and --rows do not apply; leave them out, "
            "or name the file that they are for, as in --column nodes.x=2"
        )
    _note_own_units(source)


def read_movement(source: Source) -> Movement:
    options, head = source.options, ""
    if suffix_of(source) is None:
        if os.path.exists(source.given) and not os.path.isfile(source.given):
            raise InputError("must be a file, as its start is read twice")
        chunks = text_chunks(source.given, limits.MAX_STREAM_BYTES, options.encoding)
        head = next(chunks, "")
    if not (is_xml := head.lstrip().startswith("<")) and ns2.SIGN.search(head):
        _refuse_table_options(source, "an ns-2 script")
        return ns2.read(itertools.chain([head], chunks), source)
    if options.ns2_commands:
        raise InputError("is no ns-2 script; leave out --ns2-commands")
    if not is_xml:
        return from_records(_from_table(source), source)
    named = source.chosen == {"longitude": "x", "latitude": "y"}
    _refuse_table_options(source._replace(chosen={}) if named else source, "XML")
    in_degrees = named or (None if options.position_unit is None else False)
    return from_records(sumo.read(itertools.chain([head], chunks), in_degrees, source), source)


def with_fixed_nodes(
    movement: Movement, positions_m: Array | None, names: list[str], notes: list[str]
) -> Movement:
    """The fixed nodes come first, so that they keep their numbers. A lone node gets a partner."""
    paths = movement.paths
    points = np.concatenate([path.knots[1:] for path in paths], axis=1)
    width, depth, _ = np.ptp(points, axis=1)
    notes.append(
        f"the movement of {len(paths)} nodes spans {width:.4g} m x {depth:.4g} m "
        f"and {movement.end_s:g} s"
    )
    if positions_m is not None:
        moving = {identity(path.name) for path in paths}
        names = names or [f"fixed {n + 1}" for n in range(len(positions_m))]
        for name in names:
            if identity(name) in moving:
                raise InputError(
                    f"node {show(name)} both moves and is among the fixed --nodes; rename one, "
                    "or drop the fixed nodes' names with --column nodes.name="
                )
        paths = [*map(fixed, names, positions_m), *paths]
    elif len(paths) == 1:
        x, y, z = (points.min(axis=1) + points.max(axis=1)) / 2
        paths = [*paths, fixed("added station", np.array([x, y, z]))]
        notes.append(
            f"added a fixed station amid the only node's path, at ({x:.6g}, {y:.6g}), to pair it "
            "with; give your own fixed nodes with --nodes"
        )
    return movement._replace(paths=paths)
