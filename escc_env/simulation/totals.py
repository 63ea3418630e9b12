"""An episode's sums."""

from typing import Any, NamedTuple, Self

from escc_env.simulation.simulator import Simulator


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

    The energies of circuits and of moves are attributes only, so the tuple unpacks into nine.
    """

    circuit_energy_j = 0.0
    switch_energy_j = 0.0

    @property
    def energy_j(self) -> float:
        """Minus the return."""
        further_j = self.circuit_energy_j + self.switch_energy_j
        return self.transmit_energy_j + self.blocking_energy_j + further_j

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Totals) and any(
            getattr(self, f) != getattr(other, f) for f in _FURTHER
        ):
            return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _Sums.__hash__

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)

    def _replace(self, **fields: Any) -> Self:
        further = {name: fields.pop(name) for name in _FURTHER if name in fields}
        totals = super()._replace(**fields)
        vars(totals).update(vars(self) | further)
        return totals

    def __repr__(self) -> str:
        return f"Totals({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


_FURTHER = ("circuit_energy_j", "switch_energy_j")


def totals_of(simulator: Simulator, env: int) -> Totals:
    totals = Totals(*simulator.batch.episode[list(Totals._fields)][env].item())
    for name in simulator.extras.info_keys:
        if name in _FURTHER:
            setattr(totals, name, simulator.batch.extra[name].item(env))
    return totals
