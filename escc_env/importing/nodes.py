"""A table of node positions."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from escc_env.importing import brackets, degrees
from escc_env.importing.formats.opening import open_sheet
from escc_env.importing.layout import data_rows, numeric_delimiter
from escc_env.importing.names import check_distinct, natural, numbered
from escc_env.importing.numbers import MISSING, Numbers
from escc_env.importing.rows import looks_numeric
from escc_env.importing.sheet import Sheet
from escc_env.importing.source import Source
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table, table_by_position, words
from escc_env.importing.units import METRES
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number

_DEGREES = dict.fromkeys(("deg", "degrees", "dd", "wgs84"), 1.0)


def _axis(letter: str) -> str:
    stems = ("pos", "position", "loc", "location", "coord", "coordinate")
    return " ".join([letter, *(f"{letter}{stem} {stem}{letter}" for stem in stems)])


ROLES = {
    "name": Role("id nodeid moteid siteid sensorid node mote mac site sensor nodename name label"),
    "x": Role(f"{_axis('x')} easting", METRES),
    "y": Role(f"{_axis('y')} northing", METRES),
    "z": Role(_axis("z"), METRES),
    "latitude": Role("lat latitude", _DEGREES),
    "longitude": Role("lon long lng longitude", _DEGREES),
    "role": Role("role"),
}
_KINDS = ("relay", "source", "destination")
AXES = ("x", "y", "z", "latitude", "longitude")
FRAMES = ({"x", "y"}, {"latitude", "longitude"})
_LABEL = re.compile(r"name|label|title|descr|address")
_MOMENT = re.compile(r"^(t|time|timestamp|timestep|datetime|date|step|frame|epoch)\b")


def _guess_columns(sheet: Sheet, source: Source) -> Table:
    """Without a header: x and y, perhaps after names or serial numbers and before z."""
    titles, rows = data_rows(sheet.rows(numeric_delimiter(sheet), []))
    cells, first = rows[0].cells, [row.cells[0] for row in rows]
    serial = {str(n) for n in range(len(rows) + 1)}
    counted = len(set(first)) == len(rows) and set(first) <= serial and len(cells) > 2
    named = counted or not any(map(looks_numeric, first))
    roles = ["name"] * named + ["x", "y", "z"]
    header = titles and len(titles[-1].cells) == len(cells) and all(titles[-1].cells)
    if header or not (len(cells) == 2 + named or (named and len(cells) == 4)):
        raise InputError(
            f"{(titles[-1] if header else rows[0]).place}: cannot tell which columns hold the "
            "positions; name them with --column x=NAME --column y=NAME (or latitude and "
            "longitude), or give their numbers; each row must be one node"
        )
    return table_by_position(sheet, source, ROLES, dict(zip(roles, range(len(cells)))))


def _table(sheet: Sheet, source: Source) -> Table:
    table = find_table(sheet, source, ROLES, FRAMES)
    if table is None and (missing := [f"{r}={n!r}" for r, n in source.chosen.items()]):
        raise InputError(
            f"no header gives both coordinates with {', '.join(missing)}; "
            "give both, as in --column x=2 --column y=3"
        )
    return one_frame(table or _guess_columns(sheet, source))


def table_of_positions(
    sheet: Sheet, source: Source, find: Callable[[Sheet, Source], Table]
) -> Table:
    """With brackets opened unless the coordinates stand outside them, as that renumbers columns."""
    if sheet.columns or (opened := brackets.opened(sheet)) is None:
        return find(sheet, source)
    with contextlib.suppress(InputError):
        table = find(sheet, source._replace(notes=[]))
        axes = table.columns.keys() & set().union(*FRAMES)
        padded = "name" in table.columns and re.fullmatch(r"[(\[{<]+", table.cells("name")[0])
        if not padded and all(any(map(looks_numeric, table.cells(axis))) for axis in axes):
            return find(sheet, source)
    source.notes.append("counted each number in brackets as a column")
    return find(opened, source)


def _refuse_degrees(table: Table, points: Array, opening: str) -> None:
    if any(words(header)[:1] in (["lat"], ["latitude"]) for header in table.unused):
        opening = ""  # its talk of degrees is of those other columns
    if sign := degrees.sign_of_degrees(points, opening):
        x, y = table.columns["x"], table.columns["y"]
        east, north = (y, x) if abs(points[:, 1]).max() > 90 else (x, y)
        raise InputError(
            f"{table.rows[0].place}: {show(x.header)} and {show(y.header)} may be degrees: {sign}; "
            f"give --column longitude={east.index_ + 1} --column latitude={north.index_ + 1} "
            "(or the other way round), or --position-unit m"
        )


def read_positions(table: Table, opening: str, unit: float | None) -> Array:
    numbers, frame, notes = Numbers(table, AXES), table.source.frame, table.notes
    if "z" in table.columns and {cell.casefold() for cell in table.cells("z")} <= MISSING:
        del table.columns["z"]
    if bare := table.assumed_units("xyz", unit, "--position-unit"):
        notes.append(f"assumed metres in {', '.join(map(show, bare))} (--position-unit)")
    if "x" in table.columns:
        flat = np.transpose([numbers.read(axis, limits.COORDINATE_M, unit) for axis in "xy"])
        if not (unit or table.columns["x"].scale or table.columns["y"].scale):
            _refuse_degrees(table, flat, opening)
        frame.use_lengths()
    else:
        try:
            angles = numbers.read("latitude", (-90, 90)), numbers.read("longitude", (-180, 360))
        except InputError as error:
            if table.columns["latitude"].header != "geometry.latitude":
                raise
            raise InputError(f"{error}; if they are lengths, give --position-unit") from None
        flat = frame.project(*angles, table.faults("latitude"))
        notes.append(degrees.PROJECTED)
    if "z" not in table.columns:
        return flat
    return np.c_[flat, numbers.read("z", limits.COORDINATE_M, unit)]  # type: ignore[no-any-return]


def one_frame(table: Table) -> Table:
    """Keep either x and y, or latitude and longitude."""
    frames = [f for f in FRAMES if f <= table.columns.keys()]
    frames = [frame for frame in frames if frame & table.source.chosen.keys()] or frames
    if len(frames) > 1:
        raise InputError(
            f"{table.header.place}: has both x, y and latitude, longitude; "
            "choose with --column x=NAME or --column latitude=NAME"
        )
    for role in {"x", "y", "latitude", "longitude"} - frames[0]:
        table.columns.pop(role, None)
    return table


def _order_and_names(table: Table, points: Array) -> tuple[list[int], list[str]]:
    """The rows by position, and their names in that order."""
    names = table.cells("name") if "name" in table.columns else []
    keys = [(point, natural(names[n]) if names else []) for n, point in enumerate(points.tolist())]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    # Places may share a label. An id that repeats, or a name beside a time, is one node seen twice.
    if names and _LABEL.search(table.columns["name"].header.casefold()):
        if not any(_MOMENT.match(" ".join(words(header))) for header in table.unused):
            for n, name in zip(order, numbered([names[n] for n in order], table.notes)):
                names[n] = name
    remedy = (
        "keep one row for each node, name them by another column with --column name=NAME, "
        "or make every row a node with --column name="
    )
    check_distinct(names, table.rows, remedy)
    return order, [names[n] for n in order if names]


def read_nodes(source: Source, fewest: int) -> tuple[Array, list[str], dict[str, list[int]]]:
    """The positions, sorted, their names if any, and the nodes that have a stated role."""
    sheet, notes = open_sheet(source), source.notes
    if not any(source.chosen.get(axis) for frame in FRAMES for axis in frame):
        source = source._replace(chosen={**source.chosen, **sheet.columns})
    table = table_of_positions(sheet, source, _table)
    refuse_strays(table, ["name"])
    table.refuse_near_misses(["z"], r"^z\b")
    whole_number("the number of nodes", len(table.rows), fewest, limits.MAX_NODES)
    notes.append(f"read nodes: {table.summary()}")
    positions = read_positions(table, sheet.opening, source.options.position_unit)
    order, names = _order_and_names(table, positions)
    stated = table.cells("role") if "role" in table.columns else [""] * len(order)
    for n, kind in enumerate(stated):
        if kind.casefold() not in ("", *_KINDS):
            raise table.fault(
                n, "role", f"must be {', '.join(_KINDS)} or blank; or give --column role="
            )
    kinds = {k: [n for n, row in enumerate(order) if stated[row].casefold() == k] for k in _KINDS}
    width, depth = np.ptp(positions, axis=0)[:2]
    notes.append(f"the {len(order)} nodes span {width:.4g} m x {depth:.4g} m")
    return positions[order], names, kinds
