"""From a file of any of the three kinds to its nodes' paths, and the fixed nodes beside them."""

import itertools
import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from escc_env.files.text import text_chunks
from escc_env.importing import nodes
from escc_env.importing.formats.opening import Source, open_sheet
from escc_env.importing.movement import ns2, sumo, table
from escc_env.importing.movement.paths import Movement, fixed, from_records
from escc_env.importing.names import identity
from escc_env.importing.times import Clock
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show


class Timing(NamedTuple):
    """The user's options about time."""

    unit: float | None
    time_format: str | None
    max_gap_s: float | None
    horizon_s: float | None


def _refuse_table_options(source: Source, chosen: Mapping[str, str], kind: str) -> None:
    if chosen or source.table is not None or source.rows is not None:
        raise InputError(
            f"is {kind}, to which --column, --table and --rows do not apply; "
            "for another file, say which, as in --column nodes.x=2"
        )


def read_movement(
    source: Source,
    chosen: Mapping[str, str],
    reading: nodes.Reading,
    timing: Timing,
    notes: list[str],
) -> Movement:
    if os.path.exists(source.path) and not os.path.isfile(source.path):
        raise InputError("must be a file, as its start is read twice")
    chunks = text_chunks(source.path, limits.MAX_STREAM_BYTES, source.encoding)
    head = next(chunks, "")
    if head.lstrip().startswith("<"):
        named = chosen == {"longitude": "x", "latitude": "y"}
        _refuse_table_options(source, {} if named else chosen, "XML")
        in_degrees = named or (False if source.planar else None)
        text = itertools.chain([head], chunks)
        records = sumo.read(text, in_degrees, reading.frame, timing.horizon_s, notes)
        return from_records(records, Clock(), timing.max_gap_s, notes)
    if ns2.SIGN.search(head):
        _refuse_table_options(source, chosen, "an ns-2 script")
        if timing.max_gap_s is not None:
            raise InputError("is an ns-2 script, whose nodes never leave; leave out --max-gap")
        reading.frame.use_lengths()
        return ns2.read(itertools.chain([head], chunks), notes)
    chunks.close()
    sheet = open_sheet(source, notes)
    records, clock = table.read(sheet, chosen, reading, timing.unit, timing.time_format, notes)
    return from_records(records, clock, timing.max_gap_s, notes)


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
                raise InputError(f"node {show(name)} both moves and is among the fixed --nodes")
        paths = [*map(fixed, names, positions_m), *paths]
    elif len(paths) == 1:
        x, y, z = (points.min(axis=1) + points.max(axis=1)) / 2
        paths = [*paths, fixed("added station", np.array([x, y, z]))]
        notes.append(
            f"added a fixed station amid the only node's path, at ({x:.6g}, {y:.6g}), to pair it "
            "with; give your own fixed nodes with --nodes"
        )
    return movement._replace(paths=paths)
