"""Latitude and longitude: projecting them, and noticing them where metres are expected."""

import math
import re

import numpy as np

from escc_env.importing.rows import Fault
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_WIDEST_M = 500e3
PROJECTED = "projected degrees (WGS 84) to metres east and north of the nodes' centre"
_EARTH_M, _ECCENTRICITY_2 = 6378137.0, 6.69437999014e-3
_GEOGRAPHIC = re.compile(r"wgs[ -]?84|epsg\W*4326|\blatitude|\blongitude|\blat\W+lon", re.I)
_CLUSTERS = ((0.1, 4, None), (1, 10, 0.05), (3, 10, 0.01), (10, 3, 0.001))
"""Odd as metres: a span below the first number, the second times as far from the origin, and
most values finer than the third. The wider a cluster, the more digits it takes to be odd."""


class Frame:
    """The plane that all the files of one import share. The first file fixes it."""

    def __init__(self) -> None:
        self._in_degrees: bool | None = None
        self._plane: tuple[list[float], list[float], list[float]] | None = None

    def _use(self, in_degrees: bool) -> None:
        if self._in_degrees == (not in_degrees):
            raise InputError(
                "the nodes and the movement must both be in degrees, or both in lengths; "
                "convert one of them"
            )
        self._in_degrees = in_degrees

    def use_lengths(self) -> None:
        self._use(False)

    def project(self, latitude: Array, longitude: Array, fault: Fault) -> Array:
        """Metres east and north on the plane that touches the WGS 84 ellipsoid amid the nodes."""
        self._use(True)
        lat, lon = np.radians(latitude), np.radians(longitude)
        normals = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        radius = _EARTH_M / np.sqrt(1 - _ECCENTRICITY_2 * normals[:, 2:] ** 2)
        points = radius * normals * [1, 1, 1 - _ECCENTRICITY_2]
        middle = np.median(points, axis=0) if self._plane is None else self._plane[0]
        centre, east, north = self._plane = self._plane or _plane_amid(points, normals)
        offsets = points - centre
        if np.linalg.norm(offsets, axis=1).max() > _WIDEST_M:
            furthest = int(np.linalg.norm(points - middle, axis=1).argmax())
            cause = f"the nodes must lie within {_WIDEST_M / 1000:g} km of their centre"
            raise fault(furthest, cause)
        return np.c_[offsets @ east, offsets @ north].round(4)  # type: ignore[no-any-return]


def _plane_amid(points: Array, normals: Array) -> tuple[list[float], list[float], list[float]]:
    """The points' centre, and the directions east and north there."""
    x, y, z = (math.fsum(axis) for axis in normals.T)
    lon0, lat0 = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    east = [-math.sin(lon0), math.cos(lon0), 0]
    north = [-math.sin(lat0) * math.cos(lon0), -math.sin(lat0) * math.sin(lon0), math.cos(lat0)]
    return [math.fsum(axis) / len(axis) for axis in points.T], east, north


def sign_of_degrees(points: Array, opening: str) -> str | None:
    """Why `[node, 2]` coordinates may be degrees. That they are small is no reason."""
    smaller, larger = np.sort(abs(points).max(axis=0))
    if smaller > 90 or larger > 360:
        return None
    if named := _GEOGRAPHIC.search(opening):
        return f"the file speaks of {named[0]!r}"
    # Neither 0, 0 for an unknown place nor a few far nodes may hide a cluster.
    known = points[points.any(axis=1)]
    points = known if len(known) >= 3 else points
    ordered, trimmed = np.sort(points, axis=0), len(points) // 20
    low, high = ordered[trimmed], ordered[-1 - trimmed]
    span, gap = (high - low).max(), math.hypot(*np.clip(0, low, high))
    for widest, times, step in _CLUSTERS:
        fine = step is None or np.mean(abs(points - (points / step).round() * step) > 9e-6) >= 0.5
        if 0 < span < widest and gap > times * span and fine:
            return (
                f"as metres, the nodes would lie within {span:.2g} m, {gap:.3g} m from the origin"
            )
    return None
