"""An episode's sums."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from escc_env.features import FeaturesInUse
from escc_env.fields.terms import BLOCKING, OPTIONAL_TERMS, TERMS, TRANSMIT, Meter

_OPTIONAL = (*(term.name for term in OPTIONAL_TERMS), "outage_s", "lifetime_s")


class _Sums(NamedTuple):
    transmit_energy_j: float
    blocking_energy_j: float
    radiated_energy_j: float
    pair_time_s: float
    blocked_time_s: float
    decisions: int
    invalid_actions: int
    reconfigurations: int
    moved_pairs: int


class Totals(_Sums):
    """An episode's sums so far.

    Optional terms of the cost, such as `circuit_energy_j` and `switch_energy_j`, are attributes
    only, so the tuple unpacks into nine. They are 0 where they are not in use. So is `outage_s`,
    while `lifetime_s` is the horizon until a relay is empty.
    """

    outage_s = 0.0
    _horizon_s = math.inf

    def __getattr__(self, name: str) -> float:
        if name != "lifetime_s":
            raise AttributeError(f"'Totals' object has no attribute {name!r}")
        return self._horizon_s  # without batteries, which keeps it out of `_asdict`

    @property
    def energy_j(self) -> float:
        """Minus the return."""
        optional_j: float = sum([getattr(self, term.name) for term in OPTIONAL_TERMS])
        return self.transmit_energy_j + self.blocking_energy_j + optional_j

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Totals):
            names = (self._optional() | other._optional()).keys()
            if any(getattr(self, name) != getattr(other, name) for name in names):
                return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Sums.__hash__

    def _optional(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name in _OPTIONAL}

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | self._optional()

    def _replace(self, **fields: Any) -> Self:
        optional = {name: fields.pop(name) for name in _OPTIONAL if name in fields}
        totals = super()._replace(**fields)
        vars(totals).update(vars(self) | optional)
        return totals

    def __repr__(self) -> str:
        return f"Totals({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


for _term in OPTIONAL_TERMS:
    setattr(Totals, _term.name, 0.0)
COUNTS = _Sums._fields[5:]


def totals_from(
    prices: list[float],
    read: list[float],
    lifetime_s: float,
    counts: Sequence[int],
    features: FeaturesInUse,
) -> Totals:
    """From the price of each term, and what an episode's meters read."""
    joules = {}
    for term, price in zip(TERMS, prices):
        joules[term.name] = price * sum(map(read.__getitem__, term.meters))
    blocked_s = read[Meter.BLOCKED_S]
    energies_j = joules[TRANSMIT.name], joules[BLOCKING.name], read[Meter.RADIATED_J]
    totals = Totals(*energies_j, read[Meter.SOURCE_S] + blocked_s, blocked_s, *counts)
    for term in features.shown_terms:
        setattr(totals, term.name, joules[term.name])
    if features.levels:
        totals.outage_s = read[Meter.OUTAGE_S]
    setattr(totals, "lifetime_s" if features.batteries else "_horizon_s", lifetime_s)
    return totals
