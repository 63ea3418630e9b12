"""Reading and saving network files. docs/files.md describes them."""

import gzip
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env.files.atomic import replacing
from escc_env.files.documents import check_format, check_size, read_document
from escc_env.files.network_schema import FORMATS, SCALARS, validated
from escc_env.files.network_text import network_text
from escc_env.files.text import naming
from escc_env.link_changes import LinkChanges
from escc_env.network import AvailabilityChange, Network
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import InputError, whole_number
from escc_env.support.garbage import without_garbage_collection
from escc_env.support.network_fields import GAINS, for_each_channel

_Rows = Sequence[dict[str, Any]]
_LINK_CHANGES = (
    {"time_s", "pair", "gains"},
    {"time_s", "pair", "source", "destination"},
    {"time_s", "pair", "source", "destination", "gains"},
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
                f"link_changes[{i}]: must give a pair's gains, a pair's source and destination, "
                "or a relay's position"
            )
        owner, count = ("pair", pairs) if "pair" in row else ("relay", relays)
        whole_number(f"link_changes[{i}].{owner}", row[owner], 0, count - 1)

    def track(field: str, owner: str, values: Any) -> Any:
        chosen = [row for row in rows if field in row]
        return [row["time_s"] for row in chosen], [row[owner] for row in chosen], values

    gains = {i: row["gains"] for i, row in enumerate(rows) if "gains" in row}
    ends = [_padded([row["source"], row["destination"]]) for row in rows if "source" in row]
    return LinkChanges(
        track("gains", "pair", _link_gains(gains, "link_changes", relays, channels)),
        track("source", "pair", ends),
        track("position", "relay", _padded([row["position"] for row in rows if "relay" in row])),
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
