"""The plane of metres that all the files of one import share."""

import math
from collections.abc import Callable

import numpy as np

from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

Fault = Callable[[int, str], InputError]
"""Makes the error about the value with this index, from its cause."""
_WIDEST_M, _LEAST_SPAN = 500e3, 10
_EARTH_M, _ECCENTRICITY_2 = 6378137.0, 6.69437999014e-3


class Plane:
    """The first file fixes it."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._in_degrees: bool | None = None
        self._axes: tuple[list[float], list[float], list[float]] | None = None

    def use(self, in_degrees: bool) -> None:
        if self._in_degrees == (not in_degrees):
            raise InputError(
                "the nodes and the movement must both be in degrees, or both in lengths; "
                "convert one of them"
            )
        self._in_degrees = in_degrees

    def assume_metres(self, points: Array, if_degrees: str) -> None:
        """For x and y that state no unit. `if_degrees` is what the user should then do."""
        if self._in_degrees is not False and (span := np.ptp(points, axis=0).max()) < _LEAST_SPAN:
            raise InputError(
                f"x and y span only {span:.3g}, so they may be degrees or kilometres; "
                f"give --position-unit m or km, or for degrees {if_degrees}"
            )
        self.use(in_degrees=False)

    def project(self, latitude: Array, longitude: Array, fault: Fault) -> Array:
        """Metres east and north on the plane that touches the WGS 84 ellipsoid amid the nodes."""
        self.use(in_degrees=True)
        lat, lon = np.radians(latitude), np.radians(longitude)
        normals = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        radius = _EARTH_M / np.sqrt(1 - _ECCENTRICITY_2 * normals[:, 2:] ** 2)
        points = radius * normals * [1, 1, 1 - _ECCENTRICITY_2]
        middle = np.median(points, axis=0) if self._axes is None else self._axes[0]
        centre, east, north = self._axes = self._axes or _axes_amid(points, normals)
        offsets = points - centre
        if np.linalg.norm(offsets, axis=1).max() > _WIDEST_M:
            furthest = int(np.linalg.norm(points - middle, axis=1).argmax())
            cause = f"the nodes must lie within {_WIDEST_M / 1000:g} km of their centre"
            raise fault(furthest, cause)
        self._notes.append("projected degrees (WGS 84) to metres east and north of the centre")
        return np.asarray(np.c_[offsets @ east, offsets @ north].round(4))


def _axes_amid(points: Array, normals: Array) -> tuple[list[float], list[float], list[float]]:
    """The points' centre, and the directions east and north there."""
    x, y, z = (math.fsum(axis) for axis in normals.T)
    lon0, lat0 = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    east = [-math.sin(lon0), math.cos(lon0), 0]
    north = [-math.sin(lat0) * math.cos(lon0), -math.sin(lat0) * math.sin(lon0), math.cos(lat0)]
    return [math.fsum(axis) / len(axis) for axis in points.T], east, north
