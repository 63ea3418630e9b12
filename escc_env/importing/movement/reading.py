"""From a file of any of the three kinds to its nodes' paths, and the fixed nodes beside them."""

import itertools
import os

import numpy as np

from escc_env.files.text import text_chunks
from escc_env.importing.movement import ns2, sumo, table
from escc_env.importing.movement.paths import Movement, fixed, from_records, note_own_units
from escc_env.importing.names import identity
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show


def _refuse_table_options(source: Source, kind: str) -> None:
    if source.chosen or source.table is not None or source.rows is not None:
        raise InputError(
            f"is {kind}, to which --column, --table and --rows do not apply; leave them out, "
            "or name the file that they are for, as in --column nodes.x=2"
        )


def read_movement(source: Source) -> Movement:
    if os.path.exists(source.path) and not os.path.isfile(source.path):
        raise InputError("must be a file, as its start is read twice")
    chunks = text_chunks(source.path, limits.MAX_STREAM_BYTES, source.options.encoding)
    head = next(chunks, "")
    text, is_xml = itertools.chain([head], chunks), head.lstrip().startswith("<")
    if not is_xml and ns2.SIGN.search(head):
        _refuse_table_options(source, "an ns-2 script")
        note_own_units(source)
        source.frame.use_lengths()
        return ns2.read(text, source)
    if source.options.ns2_commands:
        raise InputError("is no ns-2 script; leave out --ns2-commands")
    if is_xml:
        named = source.chosen == {"longitude": "x", "latitude": "y"}
        _refuse_table_options(source._replace(chosen={}) if named else source, "XML")
        note_own_units(source)
        in_degrees = named or (False if source.planar else None)
        return from_records(sumo.read(text, in_degrees, source), source)
    chunks.close()
    return from_records(table.read(source), source)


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
