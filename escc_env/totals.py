"""An episode's sums."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from escc_env.features import MEASURES, Measure
from escc_env.fields.terms import TERMS, Meter

_COUNTS = ("time_s", "decisions", "invalid_actions", "reconfigurations", "moved_pairs")
KEPT = (*_COUNTS, *(measure.name for measure in MEASURES if measure.meter is None))
"""The columns of `EPISODE` that are totals as they stand."""
_ABSENT = dict.fromkeys(measure.name for measure in MEASURES)

_Declared: Any = dataclasses.make_dataclass(
    "_Declared",
    [*((term.name, float) for term in TERMS), *((name, float | None) for name in _ABSENT)],
    frozen=True,
)


@dataclasses.dataclass(frozen=True)
class Totals(_Declared):  # type: ignore[misc]
    """An episode's sums so far.

    Each term of the cost is a field too: `transmit_energy_j`, `blocking_energy_j`,
    `circuit_energy_j`, `switch_energy_j` and `shortfall_energy_j`. So are `outage_s`, which is None
    without levels of power, and `lifetime_s`: when a relay was first empty, or else the horizon,
    and None without batteries.
    """

    radiated_energy_j: float
    delivered_mbit: float
    time_s: float
    pair_time_s: float
    blocked_time_s: float
    decisions: int
    invalid_actions: int
    reconfigurations: int
    moved_pairs: int

    @property
    def energy_j(self) -> float:
        """Minus the return."""
        return sum(getattr(self, term.name) for term in TERMS)


def totals_from(
    prices: list[float], read: list[float], kept: Sequence[float], measures: Sequence[Measure]
) -> Totals:
    """From the price of each term, what an episode's meters read, and the values of `KEPT`."""
    held = dict(zip(KEPT, kept))
    values: dict[str, Any] = held | _ABSENT
    for term, price in zip(TERMS, prices):
        values[term.name] = price * sum(map(read.__getitem__, term.meters))
    for measure in measures:
        values[measure.name] = held[measure.name] if measure.meter is None else read[measure.meter]
    return Totals(
        **values,
        radiated_energy_j=read[Meter.RADIATED_J],
        delivered_mbit=read[Meter.DELIVERED_MBIT],
        pair_time_s=read[Meter.SOURCE_S] + read[Meter.BLOCKED_S],
        blocked_time_s=read[Meter.BLOCKED_S],
    )
