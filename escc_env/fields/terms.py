"""The terms of the cost. Each is a price times what some meters read.

The reward, `totals`, `info`, the nodes' energies, the solvers and the reports follow `TERMS`.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple


class Meter(IntEnum):
    """What the engine measures as an episode runs."""

    TRANSMIT_J = 0  # the objective: transmit powers, or what is radiated
    RADIATED_J = 1  # transmit powers weighted by air time, whatever the objective
    SOURCE_S = 2  # seconds of sources that are served
    RELAY_S = 3  # seconds of relays in use
    BLOCKED_S = 4  # seconds of pairs that are blocked
    MOVES = 5  # of served pairs
    OUTAGE_S = 6  # seconds of served pairs whose true links do not carry their rate
    DELIVERED_MBIT = 7
    SHORTFALL_MBIT = 8  # with levels: what the present pairs wanted, and did not get


class Term(NamedTuple):
    name: str
    """Its key in `info`, and its attribute of `totals`."""
    price: str | None
    """The rule that holds its price; None for a price of 1."""
    meters: tuple[Meter, ...]
    title: str = ""
    """What tables call it. With a title, it is shown only where it is in use."""
    per: str = ""
    """Completes "at 2 ...", in a table's notes."""
    shown_with: tuple[str, ...] = ()
    """Other rules that have it shown, even at no price."""
    column: str = ""
    """Its column in results, where `name` is taken by the price, which a sweep may list."""


TRANSMIT = Term("transmit_energy_j", None, (Meter.TRANSMIT_J,))
BLOCKING = Term("blocking_energy_j", "blocking_power_w", (Meter.BLOCKED_S, Meter.OUTAGE_S))
CIRCUITS = Term(
    "circuit_energy_j",
    "circuit_power_w",
    (Meter.SOURCE_S, Meter.RELAY_S),
    "circuits",
    "W a transmitter",
)
MOVES = Term(
    "switch_energy_j",
    "switch_energy_j",
    (Meter.MOVES,),
    "moves",
    "J each",
    shown_with=("review_interval_s",),
    column="move_energy_j",
)
SHORTFALL = Term(
    "shortfall_energy_j", "shortfall_j_per_mbit", (Meter.SHORTFALL_MBIT,), "shortfall", "J a Mbit"
)
TERMS = (TRANSMIT, BLOCKING, CIRCUITS, MOVES, SHORTFALL)
PENALTIES = (BLOCKING, SHORTFALL)
"""They price what a pair did not get, and no radio spends them."""
OPTIONAL_TERMS = tuple(term for term in TERMS if term.title)


def term_prices(rules: Mapping[str, Any]) -> list[float]:
    """The rules may be only some, as a network's are. A price that they lack is 0."""
    return [1.0 if term.price is None else float(rules.get(term.price) or 0) for term in TERMS]


_PRICES_OF = {
    name: [str(term.price) for term in TERMS if meter in term.meters]
    for name, meter in {
        "source_w": Meter.SOURCE_S,
        "relay_w": Meter.RELAY_S,
        "blocking_w": Meter.BLOCKED_S,
        "move_j": Meter.MOVES,
        "shortfall_j": Meter.SHORTFALL_MBIT,
    }.items()
}


def meter_prices(rules: Mapping[str, Any]) -> dict[str, float]:
    """What a choice must weigh beside transmit power, over all terms."""
    sums = dict.fromkeys(_PRICES_OF, 0.0)
    for name, prices in _PRICES_OF.items():
        for price in prices:
            sums[name] += rules.get(price) or 0
    return sums
