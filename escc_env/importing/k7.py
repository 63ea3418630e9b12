"""What the JSON above a table of links says of it, as in the k7 traces of testbeds."""

from collections.abc import Mapping
from typing import Any

from escc_env.importing.levels import Levels
from escc_env.importing.options import TX_POWER_DBM
from escc_env.support.errors import InputError, real_number, show

_POWERS = ("tx_power_dbm", "tx_power", "txpower")


def with_stated_power(levels: Levels, stated: Mapping[str, Any], notes: list[str]) -> Levels:
    key = next((key for key in _POWERS if stated.get(key) not in (None, "null")), None)
    if key is None or levels.transmit_dbm is not None:
        return levels
    try:
        power_dbm = real_number(key, stated[key], *TX_POWER_DBM)
    except InputError as error:
        raise InputError(f"the JSON's {error}; give --tx-power-dbm") from None
    notes.append(f"took the JSON's {key} for the transmit power in dBm (--tx-power-dbm)")
    return levels._replace(transmit_dbm=power_dbm)


def note_shortfalls(stated: Mapping[str, Any], nodes: int, channels: int, notes: list[str]) -> None:
    """The rows may hold other nodes than the JSON announces, or `channels` if kept apart."""
    if (count := stated.get("node_count", nodes)) != nodes:
        notes.append(f"the JSON counts {show(count)} nodes, but the rows name {nodes}")
    if channels and isinstance(listed := stated.get("channels"), list) and len(listed) != channels:
        notes.append(f"the JSON lists {len(listed)} channels, but the rows name {channels}")
