"""An episode's sums."""

from typing import Any, NamedTuple, Self

from escc_env.fields.terms import OPTIONAL_TERMS, TERMS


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
    only, so the tuple unpacks into nine. They are 0 where they are not in use.
    """

    @property
    def energy_j(self) -> float:
        """Minus the return."""
        return float(sum(getattr(self, term.name) for term in TERMS))

    def __eq__(self, other: object) -> bool:
        names = (term.name for term in OPTIONAL_TERMS)
        if isinstance(other, Totals) and any(getattr(self, n) != getattr(other, n) for n in names):
            return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Sums.__hash__

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)

    def _replace(self, **fields: Any) -> Self:
        optional = {t.name: fields.pop(t.name) for t in OPTIONAL_TERMS if t.name in fields}
        totals = super()._replace(**fields)
        vars(totals).update(vars(self) | optional)
        return totals

    def __repr__(self) -> str:
        return f"Totals({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


for _term in OPTIONAL_TERMS:
    setattr(Totals, _term.name, 0.0)
