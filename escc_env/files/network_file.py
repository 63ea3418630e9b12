"""Network files: their fields, reading them and saving them. docs/reference.md lists them."""

import gzip
import json
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, GetPydanticSchema, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from escc_env.files.reading import check_format, check_size, naming, read_document
from escc_env.files.writing import replacing
from escc_env.link_changes import LinkChanges
from escc_env.network import AvailabilityChange, Network
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import InputError, explain, whole_number
from escc_env.support.garbage import without_garbage_collection
from escc_env.support.limits import within
from escc_env.support.network_fields import GAINS, for_each_channel

FORMATS = ("escc-network/1", "escc-network/2", "escc-network/3")
"""Each only added fields, so one schema reads all."""
SCALARS = (
    *("name", "noise_w", "noise_dbm_per_hz", "path_loss_exponent"),
    *("max_power_w", "horizon_s", "is_piece"),
)


def _list(longest: int | None = None, shortest: int = 0) -> Any:
    return Field(min_length=shortest, max_length=longest, fail_fast=True)


_Point = Annotated[list[Annotated[float, within(limits.COORDINATE_M)]], _list(3, 2)]
_Number = Annotated[float, within((0.0, limits.GAIN[1]))]
_ONE_FAULT = {
    "mode": "left_to_right",
    "custom_error_type": "gain",
    "custom_error_message": f"must be a number from 0 to {limits.GAIN[1]:g}, or a list of such",
}
"""Otherwise pydantic reports a fault for each member of a union."""
_Gain = Annotated[
    _Number | Annotated[list[_Number], _list()],
    GetPydanticSchema(lambda kind, schema_of: schema_of(kind) | _ONE_FAULT),
]
_Gains = Annotated[list[_Gain], _list()]
_Indices = Annotated[list[int], _list()]
_Time = Annotated[float, within(limits.TIME_S)]


class _Channel(TypedDict):
    bandwidth_mhz: Annotated[float, within(limits.BANDWIDTH_MHZ)]
    name: NotRequired[str | None]


class _Relay(TypedDict):
    position: NotRequired[_Point]
    channels: NotRequired[_Indices | None]
    name: NotRequired[str | None]


class _PairGains(TypedDict):
    direct: _Gain
    to_relays: _Gains
    from_relays: _Gains


class _Pair(TypedDict):
    source: NotRequired[_Point]
    destination: NotRequired[_Point]
    rate_mbps: Annotated[float, within(limits.RATE_MBPS)]
    channels: NotRequired[_Indices | None]
    arrival_s: NotRequired[_Time]
    departure_s: NotRequired[float | None]
    gains: NotRequired[_PairGains]
    cross_gains: NotRequired[_Gains]
    name: NotRequired[str | None]


class _Change(TypedDict):
    time_s: _Time
    channels: _Indices
    pair: NotRequired[int]
    relay: NotRequired[int]


class _LinkChange(TypedDict):
    time_s: _Time
    pair: NotRequired[int]
    gains: NotRequired[_PairGains]
    cross_gains: NotRequired[_Gains]
    source: NotRequired[_Point]
    destination: NotRequired[_Point]
    relay: NotRequired[int]
    position: NotRequired[_Point]


class _Site(TypedDict):
    names: NotRequired[Annotated[list[str | None], _list()]]
    positions_m: NotRequired[Annotated[list[_Point], _list()]]
    gains: NotRequired[Annotated[list[_Gains], _list()]]


# The parts take on these settings, as they have none of their own.
@with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))
class _File(TypedDict):
    format: str
    name: NotRequired[str | None]
    noise_w: NotRequired[float]
    noise_dbm_per_hz: NotRequired[float | None]
    path_loss_exponent: NotRequired[float]
    max_power_w: NotRequired[float | None]
    horizon_s: NotRequired[float | None]
    channels: Annotated[list[_Channel], _list(limits.MAX_CHANNELS, 1)]
    relays: NotRequired[Annotated[list[_Relay], _list(limits.MAX_RELAYS)]]
    pairs: Annotated[list[_Pair], _list(limits.MAX_PAIRS)]
    changes: NotRequired[Annotated[list[_Change], _list(limits.MAX_CHANGES)]]
    link_changes: NotRequired[Annotated[list[_LinkChange], _list()]]
    rules: NotRequired[dict[str, Any]]
    by_channel: NotRequired[bool]
    site: NotRequired[_Site]
    is_piece: NotRequired[bool]


_SCHEMA = TypeAdapter(_File)
_PARTS: dict[object, type] = {
    "channels": _Channel,
    "relays": _Relay,
    "pairs": _Pair,
    "gains": _PairGains,
    "changes": _Change,
    "link_changes": _LinkChange,
    "site": _Site,
}


def _fields_at(location: Sequence[object]) -> Iterable[str]:
    names = [part for part in location if isinstance(part, str)]
    return (_PARTS[names[-1]] if names else _File).__annotations__


def validated(document: dict[str, Any]) -> Any:
    try:
        return _SCHEMA.validate_python(document)
    except ValidationError as error:
        raise InputError(explain(error, _fields_at)) from None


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


def _gains(table: Array) -> list[dict[str, Any]]:
    rows = table.tolist()
    return [{"direct": row[0], "to_relays": row[1::2], "from_relays": row[2::2]} for row in rows]


def _link_change_rows(changes: LinkChanges) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    if changes.relays:
        time_s, index, places = changes.relays
        rows += _rows(
            len(index), time_s=time_s.tolist(), relay=index.tolist(), position=_points(places)
        )
    if changes.ends:
        time_s, index, ends = changes.ends
        sides = {"source": _points(ends[:, 0]), "destination": _points(ends[:, 1])}
        rows += _rows(len(index), time_s=time_s.tolist(), pair=index.tolist(), **sides)
    if changes.gains:
        time_s, index, gains = changes.gains
        rows += _rows(len(index), time_s=time_s.tolist(), pair=index.tolist(), gains=_gains(gains))
    if changes.cross:
        time_s, index, gains = changes.cross
        rows += _rows(
            len(index), time_s=time_s.tolist(), pair=index.tolist(), cross_gains=gains.tolist()
        )
    return sorted(rows, key=lambda row: row["time_s"])


def _check_size(network: Network) -> None:
    """Refuse what is plainly too large, before spelling it out."""
    tracks = vars(network.link_changes).values() if network.link_changes else ()
    tables = [network.source_relay_gain, network.relay_destination_gain, network.cross_gain]
    tables.append(None if network.site is None else network.site.gains)
    gains = sum(table.size for table in tables if table is not None)
    changes = sum(track.values.size + 4 * len(track.index) for track in tracks if track)
    if gains + changes > limits.MAX_FILE_VALUES:
        what = "gains" if gains > changes else "link changes"
        raise InputError(f"its {what} pass a file's limit of {limits.MAX_FILE_VALUES:,} values")


def _sections(network: Network) -> dict[str, list[dict[str, Any]]]:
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
            gains=None if network.direct_gain is None else _gains(network.link_gains()),
            cross_gains=None if network.cross_gain is None else network.cross_gain.tolist(),
        ),
    }
    if network.changes:
        sections["changes"] = [
            {field: value for field, value in change._asdict().items() if value is not None}
            for change in network.changes
        ]
    if network.link_changes:
        sections["link_changes"] = _link_change_rows(network.link_changes)
    return sections


@without_garbage_collection()
def network_text(network: Network) -> str:
    """The file's text: one line for each channel, relay, pair and change."""
    _check_size(network)
    head: dict[str, Any] = {"format": FORMATS[-1]}
    head |= {field: getattr(network, field) for field in SCALARS}
    if network.rules:
        head["rules"] = network.rules
    if network.by_channel and not network.n_pairs:  # or else the gains show it
        head["by_channel"] = True
    for field in ("name", "noise_dbm_per_hz", "is_piece"):
        if head[field] is None or head[field] is False:
            del head[field]
    lines = [f'"{field}": {json.dumps(value)}' for field, value in head.items()]
    for section, rows in _sections(network).items():
        lines.append(f'"{section}": [' + ",".join(f"\n  {json.dumps(row)}" for row in rows) + "]")
    if site := network.site:
        nodes = {
            "names": site.names,
            "positions_m": _points(site.positions_m),
            "gains": None if site.gains is None else site.gains.tolist(),
        }
        lines.append(f'"site": {json.dumps({k: v for k, v in nodes.items() if v})}')
    return "{" + ",\n ".join(lines) + "}\n"


_Rows = Sequence[dict[str, Any]]
_LINK_CHANGES = (
    {"time_s", "pair", "gains"},
    {"time_s", "pair", "source", "destination"},
    {"time_s", "pair", "source", "destination", "gains"},
    {"time_s", "pair", "cross_gains"},
    {"time_s", "relay", "position"},
)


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


def _gain_table(gains: list[Any], width: int, channels: int, place: Callable[[int], str]) -> Array:
    """Rows of `width` gains, by channel if any gain is a list. `place` names a row."""
    if list not in set(map(type, gains)):
        return np.array(gains, np.float64).reshape(-1, width)
    limits.check_memory("the gains by channel", 8 * len(gains) * channels)
    table = np.empty((len(gains), channels))
    for n, gain in enumerate(gains):
        if type(gain) is list and len(gain) != channels:
            raise InputError(
                f"{place(n // width)}: a list of gains needs one for each of the {channels} "
                f"channels, got {len(gain)}"
            )
        table[n] = gain
    return table.reshape(-1, width, channels)


def _link_gains(rows: dict[int, Any], section: str, relays: int, channels: int) -> Array:
    """The `gains` of a section's numbered rows, laid out as `Network.link_gains` gives them."""
    gains: list[Any] = []
    for i, row in rows.items():
        if not len(row["to_relays"]) == len(row["from_relays"]) == relays:
            raise InputError(f"{section}[{i}].gains: needs a gain to and from each relay")
        links = [row["direct"]] * (1 + 2 * relays)
        links[1::2], links[2::2] = row["to_relays"], row["from_relays"]
        gains += links
    return _gain_table(gains, 1 + 2 * relays, channels, lambda n: f"{section}[{[*rows][n]}].gains")


def _cross_gains(rows: dict[int, Any], section: str, pairs: int, channels: int) -> Array:
    """The `cross_gains` of a section's numbered rows."""
    for i, row in rows.items():
        if len(row) != pairs:
            raise InputError(f"{section}[{i}].cross_gains: needs a gain from each pair's source")
    gains = [gain for row in rows.values() for gain in row]
    return _gain_table(
        gains, max(pairs, 1), channels, lambda n: f"{section}[{[*rows][n]}].cross_gains"
    )


def _links(pairs: _Rows, relays: _Rows, channels: int, by_channel: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    has_gains = by_channel or any("gains" in pair for pair in pairs)
    placed = any("source" in p or "destination" in p for p in pairs) or any(
        "position" in relay for relay in relays
    )
    if has_gains or (not pairs and relays and not placed):
        rows = dict(enumerate(_column(pairs, "pairs", "gains")))
        gains = _link_gains(rows, "pairs", len(relays), channels)
        if by_channel and gains.ndim == 2:
            gains = for_each_channel("gains", gains, channels)
        fields |= zip(GAINS, (gains[:, 0], gains[:, 1::2], gains[:, 2::2]))
    if any("cross_gains" in pair for pair in pairs):
        rows = dict(enumerate(_column(pairs, "pairs", "cross_gains")))
        fields["cross_gain"] = _cross_gains(rows, "pairs", len(pairs), channels)
    if placed or not fields:
        fields["source_m"] = _padded(_column(pairs, "pairs", "source"))
        fields["destination_m"] = _padded(_column(pairs, "pairs", "destination"))
        fields["relay_m"] = _padded(_column(relays, "relays", "position"))
    return fields


def _padded(points: list[list[float]]) -> list[list[float]]:
    return [point if len(point) == 3 else [*point, 0.0] for point in points]


def _link_changes(rows: _Rows, pairs: int, relays: int, channels: int) -> LinkChanges:
    for i, row in enumerate(rows):
        if row.keys() not in _LINK_CHANGES:
            raise InputError(
                f"link_changes[{i}]: must give a pair's gains, its cross_gains, its source and "
                "destination, or a relay's position"
            )
        owner, count = ("pair", pairs) if "pair" in row else ("relay", relays)
        whole_number(f"link_changes[{i}].{owner}", row[owner], 0, count - 1)

    def track(field: str, owner: str, values: Any) -> Any:
        chosen = [row for row in rows if field in row]
        return [row["time_s"] for row in chosen], [row[owner] for row in chosen], values

    gains = {i: row["gains"] for i, row in enumerate(rows) if "gains" in row}
    ends = [_padded([row["source"], row["destination"]]) for row in rows if "source" in row]
    cross = {i: row["cross_gains"] for i, row in enumerate(rows) if "cross_gains" in row}
    return LinkChanges(
        track("gains", "pair", _link_gains(gains, "link_changes", relays, channels)),
        track("source", "pair", ends),
        track("position", "relay", _padded([row["position"] for row in rows if "relay" in row])),
        track("cross_gains", "pair", _cross_gains(cross, "link_changes", pairs, channels)),
    )


def _site(fields: dict[str, Any], channels: int) -> Site:
    if rows := fields.get("gains"):
        if any(len(row) != len(rows) for row in rows):
            raise InputError(f"site.gains: must be square, with {len(rows)} gains in each row")
        gains = [gain for row in rows for gain in row]
        fields["gains"] = _gain_table(gains, len(rows), channels, "site.gains[{}]".format)
    return Site(**fields)


@without_garbage_collection()
def network_from(document: dict[str, Any]) -> Network:
    """The network that a parsed file describes."""
    check_format(document, *FORMATS)
    data = validated(document)
    pairs, relays, channels = data["pairs"], data.get("relays", []), data["channels"]
    departures = [pair.get("departure_s") for pair in pairs]
    return Network(
        **{field: data[field] for field in SCALARS if field in data},
        **_links(pairs, relays, len(channels), data.get("by_channel", False)),
        rate_mbps=[pair["rate_mbps"] for pair in pairs],
        bandwidth_mhz=[channel["bandwidth_mhz"] for channel in channels],
        pair_channels=_open_table(pairs, "pairs", len(channels)),
        relay_channels=_open_table(relays, "relays", len(channels)),
        arrival_s=[pair.get("arrival_s", 0.0) for pair in pairs],
        departure_s=[math.inf if time_s is None else time_s for time_s in departures],
        changes=[AvailabilityChange(**change) for change in data.get("changes", [])],
        site=_site(data["site"], len(channels)) if "site" in data else None,
        pair_names=[pair.get("name") for pair in pairs],
        relay_names=[relay.get("name") for relay in relays],
        channel_names=[channel.get("name") for channel in channels],
        link_changes=_link_changes(
            data.get("link_changes", []), len(pairs), len(relays), len(channels)
        ),
        rules=data.get("rules"),
    )


def load_network(path: StrPath) -> Network:
    """Read a network file. Any fault raises `InputError`, naming the file and the field."""
    with naming(path):
        document, is_json = read_document(path)
        if not is_json:
            raise InputError("is not a network file, which holds JSON")
        return network_from(document)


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
