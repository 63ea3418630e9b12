"""An episode's sums."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from escc_env.features import FeaturesInUse
from escc_env.fields.terms import TERMS, Meter

COUNTS = ("decisions", "invalid_actions", "reconfigurations", "moved_pairs")
_Terms: Any = dataclasses.make_dataclass("_Terms", [(t.name, float) for t in TERMS], frozen=True)


@dataclasses.dataclass(frozen=True)
class Totals(_Terms):  # type: ignore[misc]
    """An episode's sums so far.

    Each term of the cost is a field too: `transmit_energy_j`, `blocking_energy_j`,
    `circuit_energy_j` and `switch_energy_j`.
    """

    radiated_energy_j: float
    pair_time_s: float
    blocked_time_s: float
    decisions: int
    invalid_actions: int
    reconfigurations: int
    moved_pairs: int
    outage_s: float | None
    """None without levels of power."""
    lifetime_s: float | None
    """When a relay was first empty, or else the horizon. None without batteries."""

    @property
    def energy_j(self) -> float:
        """Minus the return."""
        return sum(getattr(self, term.name) for term in TERMS)


def totals_from(
    prices: list[float],
    read: list[float],
    lifetime_s: float,
    counts: Sequence[int],
    features: FeaturesInUse,
) -> Totals:
    """From the price of each term, and what an episode's meters read."""
    values: dict[str, Any] = dict(zip(COUNTS, counts))
    for term, price in zip(TERMS, prices):
        values[term.name] = price * sum(map(read.__getitem__, term.meters))
    return Totals(
        **values,
        radiated_energy_j=read[Meter.RADIATED_J],
        pair_time_s=read[Meter.SOURCE_S] + read[Meter.BLOCKED_S],
        blocked_time_s=read[Meter.BLOCKED_S],
        outage_s=read[Meter.OUTAGE_S] if features.levels else None,
        lifetime_s=lifetime_s if features.batteries else None,
    )
