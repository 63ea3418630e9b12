"""A table of node positions."""

import math
from collections.abc import Mapping

import numpy as np

from escc_env.importing.names import check_distinct, natural
from escc_env.importing.numbers import MISSING, Numbers
from escc_env.importing.rows import data_rows, looks_numeric, numeric_delimiter
from escc_env.importing.table import Role, Table, find_table, table_by_position
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number

METRES = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
    | {"km": 1e3, "cm": 1e-2, "mm": 1e-3}
    | dict.fromkeys(("ft", "feet"), 0.3048)
)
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
_EARTH_M, _ECCENTRICITY_2 = 6378137.0, 6.69437999014e-3
_WIDEST_M = 500e3


def _project(latitude: Array, longitude: Array) -> Array:
    """Metres east and north on the plane that touches the WGS 84 ellipsoid amid the nodes."""
    lat, lon = np.radians(latitude), np.radians(longitude)
    normals = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    radius = _EARTH_M / np.sqrt(1 - _ECCENTRICITY_2 * normals[:, 2:] ** 2)
    points = radius * normals * [1, 1, 1 - _ECCENTRICITY_2]
    offsets = points - [math.fsum(axis) / len(axis) for axis in points.T]
    if np.linalg.norm(offsets, axis=1).max() > _WIDEST_M:
        raise _TooWideError(
            int(np.linalg.norm(points - np.median(points, axis=0), axis=1).argmax())
        )
    x, y, z = (math.fsum(axis) for axis in normals.T)
    lon0, lat0 = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    east = [-math.sin(lon0), math.cos(lon0), 0]
    north = [-math.sin(lat0) * math.cos(lon0), -math.sin(lat0) * math.sin(lon0), math.cos(lat0)]
    return np.c_[offsets @ east, offsets @ north].round(4)  # type: ignore[no-any-return]


class _TooWideError(Exception):
    """Carries the row of the node that lies furthest out."""


def _guess_columns(text: str) -> Table:
    """Without a header: x and y, perhaps after names or serial numbers and before z."""
    titles, rows = data_rows(text, numeric_delimiter(text))
    cells, first = rows[0].cells, [row.cells[0] for row in rows]
    serial = {str(n) for n in range(len(rows) + 1)}
    counted = len(set(first)) == len(rows) and set(first) <= serial and len(cells) > 2
    named = counted or not any(map(looks_numeric, first))
    roles = ["name"] * named + ["x", "y", "z"]
    header = titles and len(titles[-1].cells) == len(cells) and all(titles[-1].cells)
    if header or not (len(cells) == 2 + named or (named and len(cells) == 4)):
        raise InputError(
            f"line {(titles[-1] if header else rows[0]).line}: cannot tell which columns hold the "
            "positions; name them with --column x=NAME --column y=NAME (or latitude and "
            "longitude), or give their numbers"
        )
    return table_by_position(text, dict(zip(roles, range(len(cells)))), ROLES)


def _positions(table: Table, unit: float | None, decimal: str | None, notes: list[str]) -> Array:
    numbers = Numbers(table, ("x", "y", "z", "latitude", "longitude"), decimal)
    if "z" in table.columns and {cell.casefold() for cell in table.cells("z")} <= MISSING:
        del table.columns["z"]
    if bare := table.assumed_units("xyz", unit, "--position-unit"):
        notes.append(f"assumed metres in {', '.join(map(show, bare))} (--position-unit)")
    if "x" in table.columns:
        flat = np.transpose([numbers.read(axis, limits.COORDINATE_M, unit) for axis in "xy"])
    else:
        try:
            flat = _project(
                numbers.read("latitude", (-90, 90)), numbers.read("longitude", (-180, 360))
            )
        except _TooWideError as error:
            cause = f"the nodes must lie within {_WIDEST_M / 1000:g} km of their centre"
            raise table.fault(error.args[0], "latitude", cause) from None
        notes.append("projected degrees (WGS 84) to metres east and north of the nodes' centre")
    if "z" not in table.columns:
        return flat
    return np.c_[flat, numbers.read("z", limits.COORDINATE_M, unit)]  # type: ignore[no-any-return]


def _one_frame(table: Table, chosen: Mapping[str, str]) -> None:
    """Keep either x and y, or latitude and longitude."""
    frames = [f for f in ({"x", "y"}, {"latitude", "longitude"}) if f <= table.columns.keys()]
    frames = [frame for frame in frames if frame & chosen.keys()] or frames
    if len(frames) > 1:
        raise InputError(
            f"line {table.header.line}: has both x, y and latitude, longitude; "
            "choose with --column x=NAME or --column latitude=NAME"
        )
    for role in {"x", "y", "latitude", "longitude"} - frames[0]:
        table.columns.pop(role, None)


def read_nodes(
    text: str, chosen: Mapping[str, str], unit: float | None, decimal: str | None, notes: list[str]
) -> tuple[Site, dict[str, list[int]]]:
    """The site, sorted by position, and the nodes that have a stated role."""
    table = find_table(text, ROLES, [{"x", "y"}, {"latitude", "longitude"}], chosen)
    if table is None and (missing := [f"{r}={n!r}" for r, n in chosen.items() if r in ROLES]):
        raise InputError(f"line 1: no header gives both coordinates with {', '.join(missing)}")
    table = table or _guess_columns(text)
    _one_frame(table, chosen)
    if "z" not in chosen:
        table.refuse_near_misses(["z"], r"^z\b")
    whole_number("the number of nodes", len(table.rows), 2, limits.MAX_NODES)
    notes.append(f"read nodes: {table.summary()}")
    positions = _positions(table, unit, decimal, notes)
    names = table.cells("name") if "name" in table.columns else []
    check_distinct(names, (row.line for row in table.rows))
    keys = [
        (point, natural(names[n]) if names else []) for n, point in enumerate(positions.tolist())
    ]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    names = [names[n] for n in order if names]
    stated = table.cells("role") if "role" in table.columns else [""] * len(order)
    for n, kind in enumerate(stated):
        if kind.casefold() not in ("", *_KINDS):
            raise table.fault(
                n, "role", f"must be {', '.join(_KINDS)} or blank; or give --column role="
            )
    kinds = {k: [n for n, row in enumerate(order) if stated[row].casefold() == k] for k in _KINDS}
    width, depth = np.ptp(positions, axis=0)[:2]
    notes.append(f"the {len(order)} nodes span {width:.4g} m x {depth:.4g} m")
    return Site(positions_m=positions[order], names=names), kinds
