"""The columns of an observation, and their scales. docs/reference.md describes each."""

import math
from enum import IntEnum

import numpy as np

from escc_env.support.aliases import Array

BOUND = 4.0
"""Every observed value lies within this of zero."""
WIDE = 1e4
"""Powers, link qualities and costs are observed as logarithms to this base."""
NARROW = 16.0
"""Rates, bandwidths, loads, counts and times are observed as logarithms to this base."""
BANDWIDTH_UNIT_MHZ = 25.0


class RequestColumn(IntEnum):
    """Entries of `observation["request"]`."""

    RATE = 0
    DIRECT_LINK = 1
    TIME_LEFT = 2
    PROGRESS = 3
    PAIRS_PRESENT = 4
    PAIRS_SEEN = 5
    USUAL_POWER = 6
    MAX_POWER = 7
    BLOCKING_POWER = 8


class ChannelColumn(IntEnum):
    """Columns of `observation["channels"]`."""

    OPEN = 0
    BANDWIDTH = 1
    PAIRS = 2
    RELAYED = 3
    POWER = 4
    PRICE = 5
    LOAD = 6
    ROOM = 7


class RelayColumn(IntEnum):
    """Columns of `observation["relays"]`."""

    FREE = 0
    SOURCE_LINK = 1
    DESTINATION_LINK = 2
    COST = 3
    USUAL_COST = 4
    USUAL_SAVING = 5


class PairColumn(IntEnum):
    """Columns of `observation["pairs"]`."""

    SERVED = 0
    BLOCKED = 1
    CHANNEL = 2
    RELAY = 3
    RATE = 4
    DIRECT_LINK = 5
    SHARE = 6
    POWER = 7


class ReuseColumn(IntEnum):
    """Columns of `observation["reuse_channels"]`."""

    HEARD_FIRST = 0
    HEARD_SECOND = 1
    HARM_FIRST = 2
    HARM_SECOND = 3


class ReuseRelayColumn(IntEnum):
    """Columns of `observation["reuse_relays"]`."""

    HEARD = 0
    HARM = 1


class ReviewColumn(IntEnum):
    """Entries of `observation["review"]`."""

    UNDER_REVIEW = 0
    SWITCH_ENERGY = 1
    INTERVAL = 2
    NEXT_REVIEW = 3


class RulesColumn(IntEnum):
    """Entries of `observation["rules"]`."""

    RADIATED = 0
    CIRCUIT_POWER = 1


class StorageColumn(IntEnum):
    """Entries of `observation["storage"]`."""

    CAPACITY = 0
    HARVEST = 1


class ChargeColumn(IntEnum):
    """Columns of `observation["storage_relays"]`."""

    CHARGE = 0
    ASLEEP = 1


class TransmitColumn(IntEnum):
    """Entries of `observation["transmit"]`."""

    IN_OUTAGE = 0
    WATTS = 1
    DELAY = 2


_BASES = {
    WIDE: "DIRECT_LINK USUAL_POWER MAX_POWER BLOCKING_POWER POWER PRICE SOURCE_LINK"
    " DESTINATION_LINK COST",
    NARROW: "RATE TIME_LEFT PAIRS_PRESENT PAIRS_SEEN BANDWIDTH PAIRS LOAD",
}


def log_scales(columns: type[IntEnum]) -> Array:
    """For each column, the factor on log2 of its value; 0 where the value is shown as it is."""
    scale = {name: 1 / math.log2(base) for base, names in _BASES.items() for name in names.split()}
    return np.array([scale.get(column.name, 0.0) for column in columns], np.float32)
