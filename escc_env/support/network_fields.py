"""Checks of the groups of a network's fields that must agree with each other."""

import math
from typing import Any

import numpy as np

from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number

GAINS = ("direct_gain", "source_relay_gain", "relay_destination_gain")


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


def checked_gains(
    pairs: int, relays: int | None, direct: object, to_relays: object, from_relays: object
) -> dict[str, Array | None]:
    if direct is None and to_relays is None and from_relays is None:
        return dict.fromkeys(GAINS)
    if to_relays is None and from_relays is None and not relays:
        to_relays = from_relays = np.zeros((pairs, 0))
    if direct is None or to_relays is None or from_relays is None:
        raise InputError(f"link gains need all of {', '.join(GAINS)}")
    first = arrays.floats(GAINS[1], to_relays, (pairs, relays), limits.GAIN, also=0.0)
    return {
        GAINS[0]: arrays.floats(GAINS[0], direct, (pairs,), limits.GAIN, also=0.0),
        GAINS[1]: first,
        GAINS[2]: arrays.floats(
            GAINS[2], from_relays, (pairs, first.shape[1]), limits.GAIN, also=0.0
        ),
    }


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
