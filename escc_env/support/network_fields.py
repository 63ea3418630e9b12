"""Checks of the groups of a network's fields that must agree with each other."""

import math
from typing import Any

import numpy as np

from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number

GAINS = ("direct_gain", "source_relay_gain", "relay_destination_gain")
LACKS_CROSS_GAINS = (
    "cross_gain: is required for interference, as the network lists its gains; give it, or put "
    "interference in the rules before generate, with_gains or with_fading, which then keep it"
)


def checked_positions(
    pairs: int, source: object, end: object, relay: object
) -> dict[str, Array | None]:
    if source is None and end is None and relay is None:
        return dict.fromkeys(("source_m", "destination_m", "relay_m"))
    if source is None or end is None:
        raise InputError("positions need both source_m and destination_m")
    return {
        "source_m": arrays.points("source_m", source, pairs),
        "destination_m": arrays.points("destination_m", end, pairs),
        "relay_m": arrays.points("relay_m", [] if relay is None else relay, None),
    }


def checked_gain(name: str, value: object, shape: arrays.Shape, channels: int | None) -> Array:
    """Gains of this shape, or with one more axis for the channels."""
    if arrays.axes(value) > len(shape):
        shape = (*shape, channels)
    return arrays.floats(name, value, shape, limits.GAIN, also=0.0)


def for_each_channel(name: str, gains: Array, channels: int) -> Array:
    """The same gains on every channel."""
    limits.check_memory(f"{name} by channel", gains.nbytes * channels)
    return arrays.frozen(np.repeat(gains[..., None], channels, axis=-1))


def checked_gains(
    pairs: int, relays: int | None, channels: int, given: tuple[object, ...], by_channel: bool
) -> dict[str, Array | None]:
    """The three tables of gains. If one is by channel, or `by_channel` is set, all are made so."""
    direct, to_relays, from_relays = given
    if direct is None and to_relays is None and from_relays is None:
        return dict.fromkeys(GAINS)
    if to_relays is None and from_relays is None and not relays:
        to_relays = from_relays = np.zeros((pairs, 0))
    if direct is None or to_relays is None or from_relays is None:
        raise InputError(f"link gains need all of {', '.join(GAINS)}")
    first = checked_gain(GAINS[1], to_relays, (pairs, relays), channels)
    tables = [
        checked_gain(GAINS[0], direct, (pairs,), channels),
        first,
        checked_gain(GAINS[2], from_relays, (pairs, first.shape[1]), channels),
    ]
    if by_channel or tables[0].ndim > 1 or first.ndim > 2 or tables[2].ndim > 2:
        tables = [
            table if table.ndim > flat else for_each_channel(name, table, channels)
            for name, table, flat in zip(GAINS, tables, (1, 2, 2))
        ]
    return dict(zip(GAINS, tables))


def checked_cross_gain(value: object, direct: Array | None, channels: int) -> Array | None:
    """By channel if the `direct` gains are."""
    if value is None:
        return None
    if direct is None:
        raise InputError("cross_gain: needs direct_gain; between positions, it follows from them")
    limits.check_interfering("cross_gain", len(direct))
    table = checked_gain("cross_gain", value, (len(direct), len(direct)), channels)
    return table if table.ndim > direct.ndim else for_each_channel("cross_gain", table, channels)


def split_gains(table: Array) -> dict[str, Any]:
    """The three tables in a checked one that is laid out as `Network.link_gains` gives it."""
    parts = (table[:, 0], table[:, 1::2], table[:, 2::2])
    return {name: arrays.Checked(arrays.frozen(part)) for name, part in zip(GAINS, parts)}


def checked_times(
    pairs: int, arrival: object, departure: object, horizon: float | None
) -> dict[str, Any]:
    arrival = np.zeros(pairs) if arrival is None else arrival
    departure = np.full(pairs, math.inf) if departure is None else departure
    arrival_s = arrays.floats("arrival_s", arrival, (pairs,), limits.TIME_S)
    departure_s = arrays.floats("departure_s", departure, (pairs,), (0.0, math.inf))
    arrays.require("departure_s", departure_s, departure_s > arrival_s, "must be after arrival_s")
    if horizon is None:
        leaves = np.isfinite(departure_s)
        if not leaves.all() and (leaves.any() or arrival_s.any()):
            raise InputError("horizon_s: is required when there are times and a pair never leaves")
        horizon = float(departure_s.max()) if leaves.any() else 1.0
    horizon = real_number("horizon_s", horizon, *limits.HORIZON_S)
    return {"arrival_s": arrival_s, "departure_s": departure_s, "horizon_s": horizon}
