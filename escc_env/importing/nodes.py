"""A table of node positions."""

import re

import numpy as np
import pandas

from escc_env.importing.cells import identity, is_missing, is_value, natural, numbered, some, text
from escc_env.importing.formats import Sheet
from escc_env.importing.options import METRES, Source
from escc_env.importing.table import Role, Table, data_start, find_table, open_sheet, rows_of, words
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, whole_number

_DEGREES = dict.fromkeys(("deg", "degrees", "dd", "wgs84"), 1.0)


def _axis(letter: str) -> str:
    stems = ("pos", "position", "loc", "location", "coord", "coordinate")
    return " ".join([letter, *(f"{letter}{stem} {stem}{letter}" for stem in stems)])


AXES = {
    "x": Role(f"{_axis('x')} easting", METRES),
    "y": Role(f"{_axis('y')} northing", METRES),
    "z": Role(_axis("z"), METRES),
    "latitude": Role("lat latitude", _DEGREES),
    "longitude": Role("lon long lng longitude", _DEGREES),
}
NAMES = "id nodeid moteid siteid sensorid node mote mac site sensor nodename name label"
ROLES = {"name": Role(NAMES, ranked=True), **AXES, "role": Role("role")}
FRAMES = ({"x", "y"}, {"latitude", "longitude"})
_KINDS = ("relay", "source", "destination")
_LABEL = re.compile(r"name|label|title|descr|address")
_MOMENT = re.compile(r"(t|time|timestamp|timestep|datetime|date|step|frame|epoch)\b")


def _without_header(sheet: Sheet, source: Source) -> Table | None:
    """x and y, perhaps after names or serial numbers and before z."""
    start = data_start(sheet)
    *titles, row = rows_of(sheet, slice(start + 1))
    first, width = [*map(text, sheet.cells.iloc[start:, 0])], len(row.filled)
    serial = {*map(str, range(len(first) + 1))}
    counted = len(set(first)) == len(first) and set(first) <= serial and width > 2
    named = counted or not any(map(is_value, first))
    if (titles and len(titles[-1].filled) == width) or width not in (2 + named, 2 + 2 * named):
        return None
    places = dict(zip(["name"] * named + ["x", "y", "z"], map(str, range(1, width + 1))))
    return find_table(sheet, source._replace(chosen=places), ROLES, FRAMES)


def read_positions(table: Table, unit: float | None) -> Array:
    """From x and y, or from latitude and longitude."""
    frames, plane = [f for f in FRAMES if f <= table.columns.keys()], table.source.plane
    frame, *others = [frame for frame in frames if frame & table.source.chosen.keys()] or frames
    if others:
        raise InputError(
            f"{table.header_place}: has both x, y and latitude, longitude; "
            "choose with --column x=NAME or --column latitude=NAME"
        )
    for role in {"x", "y", "latitude", "longitude"} - frame:
        table.columns.pop(role, None)
    table.refuse_near_misses(["z"], r"^z\b")
    if "z" in table.columns and table.each("z", is_missing).all():
        del table.columns["z"]
    table.note_columns()
    mark = table.mark(AXES)
    if bare := table.unitless("xyz", unit, "--position-unit"):
        table.notes.append(f"assumed metres in {some(bare)} (--position-unit)")
    if "x" in frame:
        flat = np.transpose([table.within(axis, mark, limits.COORDINATE_M, unit) for axis in "xy"])
        if not (unit or table.columns["x"].scale or table.columns["y"].scale):
            x, y = (table.columns[axis].index_ + 1 for axis in "xy")
            east, north = (y, x) if abs(flat[:, 1]).max() > 90 else (x, y)
            plane.assume_metres(flat, f"--column longitude={east} --column latitude={north}")
        plane.use(in_degrees=False)
    else:
        latitude = table.within("latitude", mark, (-90, 90))
        longitude = table.within("longitude", mark, (-180, 360))
        flat = plane.project(latitude, longitude, lambda n, why: table.fault(n, "latitude", why))
    if "z" not in table.columns:
        return flat
    return np.column_stack([flat, table.within("z", mark, limits.COORDINATE_M, unit)])


def _order_and_names(table: Table, points: Array) -> tuple[list[int], list[str]]:
    """The rows by position, and their names in that order."""
    names = [*map(text, table.cells("name"))] if "name" in table.columns else []
    keys = [(point, natural(names[n]) if names else []) for n, point in enumerate(points.tolist())]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if not names:
        return order, []
    # Places may share a label. An id that repeats, or a name beside a time, is one node seen twice.
    timed = any(_MOMENT.match(" ".join(words(header))) for header in table.unused.values())
    if _LABEL.search(table.columns["name"].header.casefold()) and not timed:
        return order, numbered([names[n] for n in order], table.notes)
    table.check(
        pandas.Index(map(identity, names)).duplicated() | (table.cells("name") == ""),
        "name",
        "each node needs a name of its own; keep one row for each, name them by another column "
        "with --column name=NAME, or make every row a node with --column name=",
    )
    return order, [names[n] for n in order]


def read_nodes(source: Source, fewest: int) -> tuple[Array, list[str], dict[str, list[int]]]:
    """The positions, sorted, their names if any, and the nodes that have a stated role."""
    sheet = open_sheet(source)
    if not any(source.chosen.get(axis) for frame in FRAMES for axis in frame):
        source = source._replace(chosen={**source.chosen, **sheet.columns})
    table = find_table(sheet, source, ROLES, FRAMES)
    if table is None and (source.chosen or (table := _without_header(sheet, source)) is None):
        raise InputError(
            "cannot tell which columns hold the positions; name both, with --column x=NAME "
            "--column y=NAME (or latitude and longitude), or give their numbers"
        )
    table.refuse_other_rows("node nodes", "link links edge edges arc wall obstacle flow")
    whole_number("the number of nodes", len(table), fewest, limits.MAX_NODES)
    positions = read_positions(table, source.options.position_unit)
    order, names = _order_and_names(table, positions)
    stated = np.full(len(table), "")
    if "role" in table.columns:
        stated = table.each("role", identity)
        cause = f"must be {', '.join(_KINDS)} or blank; or give --column role="
        table.check(~np.isin(stated, ["", *_KINDS]), "role", cause)
    width, depth = np.ptp(positions, axis=0)[:2]
    source.notes.append(f"the {len(order)} nodes span {width:.4g} m x {depth:.4g} m")
    kinds = {kind: np.flatnonzero(stated[order] == kind).tolist() for kind in _KINDS}
    return positions[order], names, kinds
