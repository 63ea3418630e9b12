"""A network as the text of its file."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from escc_env.files.network_schema import FORMATS, SCALARS
from escc_env.link_changes import LinkChanges
from escc_env.network import Network
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError
from escc_env.support.garbage import without_garbage_collection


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


def _link_changes(changes: LinkChanges) -> list[dict[str, Any]]:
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
    return sorted(rows, key=lambda row: row["time_s"])


def _check_size(network: Network) -> None:
    """Refuse what is plainly too large, before spelling it out."""
    tracks = vars(network.link_changes).values() if network.link_changes else ()
    tables = [network.source_relay_gain, network.relay_destination_gain]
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
        ),
    }
    if network.changes:
        sections["changes"] = [
            {field: value for field, value in change._asdict().items() if value is not None}
            for change in network.changes
        ]
    if network.link_changes:
        sections["link_changes"] = _link_changes(network.link_changes)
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
    if network.name is None:
        del head["name"]
    if not network.is_piece:
        del head["is_piece"]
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
