"""The network file, format `escc-network/1`. docs/files.md describes it."""

import gzip
import json
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from escc_env.files.atomic import replacing
from escc_env.files.documents import check_format, check_size, read_document
from escc_env.files.text import naming
from escc_env.network import AvailabilityChange, Network
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import InputError, explain
from escc_env.support.garbage import without_garbage_collection
from escc_env.support.limits import within

FORMAT = "escc-network/1"


def _list(longest: int | None = None, shortest: int = 0) -> Any:
    return Field(min_length=shortest, max_length=longest, fail_fast=True)


_strict = with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))
_Point = Annotated[list[Annotated[float, within(limits.COORDINATE_M)]], _list(3, 2)]
_Gain = Annotated[float, within((0.0, limits.GAIN[1]))]
_Gains = Annotated[list[_Gain], _list()]
_Indices = Annotated[list[int], _list()]
_Time = Annotated[float, within(limits.TIME_S)]


@_strict
class _Channel(TypedDict):
    bandwidth_mhz: Annotated[float, within(limits.BANDWIDTH_MHZ)]
    name: NotRequired[str | None]


@_strict
class _Relay(TypedDict):
    position: NotRequired[_Point]
    channels: NotRequired[_Indices | None]
    name: NotRequired[str | None]


@_strict
class _PairGains(TypedDict):
    direct: _Gain
    to_relays: _Gains
    from_relays: _Gains


@_strict
class _Pair(TypedDict):
    source: NotRequired[_Point]
    destination: NotRequired[_Point]
    rate_mbps: Annotated[float, within(limits.RATE_MBPS)]
    channels: NotRequired[_Indices | None]
    arrival_s: NotRequired[_Time]
    departure_s: NotRequired[float | None]
    gains: NotRequired[_PairGains]
    name: NotRequired[str | None]


@_strict
class _Change(TypedDict):
    time_s: _Time
    channels: _Indices
    pair: NotRequired[int]
    relay: NotRequired[int]


@_strict
class _Site(TypedDict):
    names: NotRequired[Annotated[list[str | None], _list()]]
    positions_m: NotRequired[Annotated[list[_Point], _list()]]
    gains: NotRequired[Annotated[list[_Gains], _list()]]


@_strict
class _File(TypedDict):
    format: str
    name: NotRequired[str | None]
    noise_w: NotRequired[float]
    path_loss_exponent: NotRequired[float]
    max_power_w: NotRequired[float | None]
    horizon_s: NotRequired[float | None]
    channels: Annotated[list[_Channel], _list(limits.MAX_CHANNELS, 1)]
    relays: NotRequired[Annotated[list[_Relay], _list(limits.MAX_RELAYS)]]
    pairs: Annotated[list[_Pair], _list(limits.MAX_PAIRS)]
    changes: NotRequired[Annotated[list[_Change], _list(limits.MAX_CHANGES)]]
    site: NotRequired[_Site]


_SCHEMA = TypeAdapter(_File)
_PARTS: dict[object, type] = {
    "channels": _Channel,
    "relays": _Relay,
    "pairs": _Pair,
    "gains": _PairGains,
    "changes": _Change,
    "site": _Site,
}
_SCALARS = ("name", "noise_w", "path_loss_exponent", "max_power_w", "horizon_s")
_Rows = Sequence[dict[str, Any]]


def _fields_at(location: Sequence[object]) -> Iterable[str]:
    names = [part for part in location if isinstance(part, str)]
    return (_PARTS[names[-1]] if names else _File).__annotations__


def _column(rows: _Rows, section: str, field: str) -> list[Any]:
    for i, row in enumerate(rows):
        if field not in row:
            raise InputError(f"{section}[{i}].{field}: is required")
    return [row[field] for row in rows]


def _open_table(rows: _Rows, section: str, channels: int) -> Array | None:
    if all(row.get("channels") is None for row in rows):
        return None
    table = np.ones((len(rows), channels), np.bool_)
    for i, row in enumerate(rows):
        if (listed := row.get("channels")) is not None:
            if listed and not 0 <= min(listed) <= max(listed) < channels:
                raise InputError(f"{section}[{i}].channels: indices run from 0 to {channels - 1}")
            table[i] = False
            table[i, listed] = True
    return table


def _links(pairs: _Rows, relays: _Rows) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    has_gains = any("gains" in pair for pair in pairs)
    placed = any("source" in p or "destination" in p for p in pairs) or any(
        "position" in relay for relay in relays
    )
    if has_gains or (not pairs and relays and not placed):
        gains = _column(pairs, "pairs", "gains")
        for i, row in enumerate(gains):
            if not len(row["to_relays"]) == len(row["from_relays"]) == len(relays):
                raise InputError(f"pairs[{i}].gains: needs a gain to and from each relay")
        shape = (len(pairs), len(relays))
        fields["direct_gain"] = [row["direct"] for row in gains]
        fields["source_relay_gain"] = np.reshape([row["to_relays"] for row in gains], shape)
        fields["relay_destination_gain"] = np.reshape([row["from_relays"] for row in gains], shape)
    if placed or not fields:
        fields["source_m"] = _padded(_column(pairs, "pairs", "source"))
        fields["destination_m"] = _padded(_column(pairs, "pairs", "destination"))
        fields["relay_m"] = _padded(_column(relays, "relays", "position"))
    return fields


def _padded(points: list[list[float]]) -> list[list[float]]:
    return [point if len(point) == 3 else [*point, 0.0] for point in points]


@without_garbage_collection()
def network_from(document: dict[str, Any]) -> Network:
    """The network that a parsed file describes."""
    check_format(document, FORMAT)
    try:
        data: Any = _SCHEMA.validate_python(document)
    except ValidationError as error:
        raise InputError(explain(error, _fields_at)) from None
    pairs, relays, channels = data["pairs"], data.get("relays", []), data["channels"]
    departures = [pair.get("departure_s") for pair in pairs]
    return Network(
        **{field: data[field] for field in _SCALARS if field in data},
        **_links(pairs, relays),
        rate_mbps=[pair["rate_mbps"] for pair in pairs],
        bandwidth_mhz=[channel["bandwidth_mhz"] for channel in channels],
        pair_channels=_open_table(pairs, "pairs", len(channels)),
        relay_channels=_open_table(relays, "relays", len(channels)),
        arrival_s=[pair.get("arrival_s", 0.0) for pair in pairs],
        departure_s=[math.inf if time_s is None else time_s for time_s in departures],
        changes=[AvailabilityChange(**change) for change in data.get("changes", [])],
        site=Site(**data["site"]) if "site" in data else None,
        pair_names=[pair.get("name") for pair in pairs],
        relay_names=[relay.get("name") for relay in relays],
        channel_names=[channel.get("name") for channel in channels],
    )


def load_network(path: StrPath) -> Network:
    """Read a network file. Any fault raises `InputError`, naming the file and the field."""
    with naming(path):
        document, is_json = read_document(path)
        if not is_json:
            raise InputError("is not a network file, which holds JSON")
        return network_from(document)


def _rows(count: int, **columns: Sequence[Any] | None) -> list[dict[str, Any]]:
    """One object per row, without the columns and cells that are absent."""
    present = {name: column for name, column in columns.items() if column}
    return [
        {name: column[i] for name, column in present.items() if column[i] is not None}
        for i in range(count)
    ]


def _points(points: Array | None) -> list[list[float]] | None:
    return None if points is None else (points if points[:, 2].any() else points[:, :2]).tolist()


def _indices(table: Array) -> list[list[int] | None]:
    closed = np.logical_not(table.all(axis=1)).tolist()
    return [np.flatnonzero(row).tolist() if some else None for row, some in zip(table, closed)]


def network_text(network: Network) -> str:
    """The file's text: one line for each channel, relay, pair and change."""
    gains = None
    if network.direct_gain is not None:
        if 2 * network.n_pairs * network.n_relays > limits.MAX_FILE_VALUES:
            raise InputError(f"its gains pass a file's limit of {limits.MAX_FILE_VALUES:,} values")
        gains = [
            {"direct": row[0], "to_relays": row[1::2], "from_relays": row[2::2]}
            for row in network.link_gains().tolist()
        ]
    sections = {
        "channels": _rows(
            network.n_channels,
            name=network.channel_names,
            bandwidth_mhz=network.bandwidth_mhz.tolist(),
        ),
        "relays": _rows(
            network.n_relays,
            name=network.relay_names,
            position=_points(network.relay_m),
            channels=_indices(network.relay_channels),
        ),
        "pairs": _rows(
            network.n_pairs,
            name=network.pair_names,
            source=_points(network.source_m),
            destination=_points(network.destination_m),
            rate_mbps=network.rate_mbps.tolist(),
            channels=_indices(network.pair_channels),
            arrival_s=None if network.is_static else network.arrival_s.tolist(),
            departure_s=[None if t == math.inf else t for t in network.departure_s.tolist()],
            gains=gains,
        ),
    }
    if network.changes:
        sections["changes"] = [
            {field: value for field, value in change._asdict().items() if value is not None}
            for change in network.changes
        ]
    head = {"format": FORMAT} | {field: getattr(network, field) for field in _SCALARS}
    if network.name is None:
        del head["name"]
    lines = [f'"{field}": {json.dumps(value)}' for field, value in head.items()]
    for section, rows in sections.items():
        lines.append(f'"{section}": [' + ",".join(f"\n  {json.dumps(row)}" for row in rows) + "]")
    if site := network.site:
        nodes = {
            "names": site.names,
            "positions_m": _points(site.positions_m),
            "gains": None if site.gains is None else site.gains.tolist(),
        }
        lines.append(f'"site": {json.dumps({k: v for k, v in nodes.items() if v})}')
    return "{" + ",\n ".join(lines) + "}\n"


def save_network(network: Network, path: StrPath) -> None:
    """Write a network file atomically, gzipped if the name ends in `.gz`.

    A network too large to be read back is refused.
    """
    with naming(path):
        text = network_text(network)
        if len(text) > limits.MAX_FILE_BYTES:
            raise InputError(f"would pass the limit of {limits.MAX_FILE_BYTES // 2**20} MiB")
        check_size(text)
    data = text.encode("ascii")
    with replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(data, 6, mtime=0) if str(path).endswith(".gz") else data)
