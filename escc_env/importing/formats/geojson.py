"""GeoJSON points as a table: their coordinates, then their properties."""

import json
import re
from collections.abc import Iterator
from typing import Any

from escc_env.files.documents import check_size
from escc_env.importing.rows import Row, as_cell
from escc_env.importing.sheet import GridSheet, Sheet
from escc_env.importing.source import Source
from escc_env.support import limits
from escc_env.support.errors import InputError, show, whole_number

_START = re.compile(
    r'(?:\s*+(?://|#|```).*+)*+\s*+\x1e?(\{\s*+["}]|\[\s*+\{|\[\s*+\[[^\]]*+\]\s*+,)'
)
# WGS 84, and the datums of Europe, North America and Australia that lie within metres of it.
_GEOGRAPHIC = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844)$", re.IGNORECASE)
_MERCATOR = re.compile(r"\b(3857|3395|3785|900913|102100)$")


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def _parse(text: str) -> Any:
    check_size(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        lines = error.msg == "Extra data" or text.lstrip(" \n").startswith("\x1e")
        cause = (
            "is JSON Lines; save the table as CSV" if lines else f"is not valid JSON: {error.msg}"
        )
        raise InputError(f"line {error.lineno}: {cause}") from None
    except ValueError:
        raise InputError("holds a number with too many digits") from None


def _field(holder: Any, name: str) -> Any:
    return holder.get(name) if isinstance(holder, dict) else None


def _points(features: list[Any]) -> Iterator[tuple[int, list[Any], dict[str, Any]]]:
    """Each point's feature number, coordinates and properties."""
    for n, feature in enumerate(features, 1):
        geometry, properties = _field(feature, "geometry"), _field(feature, "properties")
        kind, points = _field(geometry, "type"), _field(geometry, "coordinates")
        if kind not in ("Point", "MultiPoint"):
            raise InputError(
                f"feature {n}: has {f'a {show(kind)}' if kind else 'no'} geometry, "
                "but only GeoJSON points can be nodes; remove it"
            )
        properties = properties if isinstance(properties, dict) else {}
        if "id" in feature and "id" not in map(str.casefold, properties):
            properties = {"id": feature["id"], **properties}
        for point in (
            points if kind == "MultiPoint" and points and type(points) is list else [points]
        ):
            if not (type(point) is list and len(point) > 1 and {*map(type, point)} <= {int, float}):
                raise InputError(f"feature {n}: coordinates must be numbers, got {show(point)}")
            yield n, point, properties


def _in_degrees(document: dict[str, Any], planar: bool) -> bool:
    if (crs := document.get("crs")) is None:
        return not planar
    properties = _field(crs, "properties")
    name = str(_field(properties, "name") or _field(properties, "code") or crs)
    if _GEOGRAPHIC.search(name):
        return True
    if _MERCATOR.search(name):
        raise InputError(f"crs: {show(name)} is Mercator, which stretches distances; use WGS 84")
    if not planar:
        raise InputError(
            f"crs: {show(name)} is not WGS 84; if its coordinates are lengths, give --position-unit"
        )
    return False


def read(text: str, source: Source) -> Sheet:
    document = _parse(text)
    form = _field(document, "type")
    if form == "FeatureCollection" and isinstance(document.get("features"), list):
        features = document["features"]
    elif form == "GeometryCollection" and isinstance(document.get("geometries"), list):
        features = [{"geometry": geometry} for geometry in document["geometries"]]
    elif form == "Feature" or (form and "coordinates" in document):
        features = [document if form == "Feature" else {"geometry": document}]
    else:
        raise InputError("is JSON, but not GeoJSON; save the table as CSV")
    if source.kind != "nodes":
        raise InputError(f"is GeoJSON, which gives nodes (--nodes) and no {source.kind}")
    points = list(_points(features))
    whole_number("the number of nodes", len(points), 1, limits.MAX_NODES)
    keys = list(dict.fromkeys(key for _, _, properties in points for key in properties))
    limits.check_values(len(points) * len(keys))
    axes = ("longitude", "latitude") if _in_degrees(document, source.planar) else ("x", "y")
    width = min(3, max(len(point) for _, point, _ in points))
    headers = [f"geometry.{axis}" for axis in (*axes, "elevation")[:width]]
    rows, characters = [Row(0, headers + list(map(as_cell, keys)))], 0
    for n, point, properties in points:
        cells = list(map(as_cell, [*(*point, None)[:width], *map(properties.get, keys)]))
        # Every point of a MultiPoint repeats its properties.
        limits.check_bytes(characters := characters + sum(map(len, cells)))
        rows.append(Row(n, cells, "feature"))
    source.notes.append(f"opened {len(points)} GeoJSON points")
    sheet = GridSheet(rows)
    sheet.columns = dict.fromkeys(("x", "y", "latitude", "longitude"), "") | dict(
        zip(axes, headers)
    )
    return sheet
