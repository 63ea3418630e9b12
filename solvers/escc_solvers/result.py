"""What every solver returns."""

import dataclasses
import math
from typing import Any, Literal

from escc_env import Allocation

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
FORMAT = "escc-result/1"
PROVEN_GAP = 1e-6
"""A result is `optimal` only within this relative gap, whatever gap was asked for."""


@dataclasses.dataclass(frozen=True)
class Result:
    """The best allocation found, and a proven lower bound on any allocation's cost.

    The cost is the objective, plus the circuits, plus the price of any unserved pairs.
    """

    solver: str
    allocation: Allocation | None
    total_power_w: float | None
    lower_bound_w: float
    """Infinite if the network is proven infeasible; 0 if the solver proves nothing."""
    seconds: float
    nodes: int = 0
    interrupted: bool = False
    objective: str = "power"
    circuit_power_w: float = 0.0
    """What each transmitter in use draws."""
    blocking_power_w: float | None = None
    """The price of an unserved pair; None if every pair had to be served."""

    @property
    def total_circuit_power_w(self) -> float | None:
        """The circuits' part of `total_power_w`."""
        if self.allocation is None:
            return None
        transmitters = (self.allocation.channel >= 0).sum() + (self.allocation.relay >= 0).sum()
        return self.circuit_power_w * int(transmitters)

    @property
    def _as_in_the_paper(self) -> bool:
        return self.objective == "power" and not self.circuit_power_w

    @property
    def gap(self) -> float | None:
        """The part of `total_power_w` that a better allocation could still save, at most."""
        if self.total_power_w is None:
            return None
        return 1 - self.lower_bound_w / self.total_power_w if self.total_power_w else 0.0

    @property
    def status(self) -> Status:
        if self.gap is None:
            return "infeasible" if self.lower_bound_w == math.inf else "unknown"
        return "optimal" if self.gap <= PROVEN_GAP * (1 + 1e-6) else "feasible"

    def to_dict(self) -> dict[str, Any]:
        """What `escc solve --json` prints."""
        counted = ("objective", "circuit_power_w", "total_circuit_power_w")
        return {
            "format": FORMAT,
            "solver": self.solver,
            "status": self.status,
            "total_power_w": self.total_power_w,
            **{name: getattr(self, name) for name in counted if not self._as_in_the_paper},
            "lower_bound_w": None if self.lower_bound_w == math.inf else self.lower_bound_w,
            "gap": self.gap,
            "seconds": self.seconds,
            "nodes": self.nodes,
            "interrupted": self.interrupted,
            "pairs": [] if self.allocation is None else self.allocation.to_rows(),
        }

    def __str__(self) -> str:
        text = f"{self.solver}: {self.status}"
        if self.total_power_w is not None:
            text += f", {self.total_power_w:.6g} W"
            if not self._as_in_the_paper:
                circuits = f", with {self.total_circuit_power_w:.6g} W of circuits"
                text += f" (objective {self.objective}{circuits if self.circuit_power_w else ''})"
        if self.allocation is not None and (unserved := self.allocation.unserved):
            text += f", with {unserved} unserved at {self.blocking_power_w:g} W each"
        if self.gap is not None and self.lower_bound_w > 0:
            text += f", bound {self.lower_bound_w:.6g} W (gap {self.gap:.4%})"
        return f"{text}, {'interrupted after ' if self.interrupted else ''}{self.seconds:.3g} s"
