"""What the two formulations have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import pulp

from escc_env import Allocation
from escc_env.lowlevel.inputs import Array
from escc_solvers.static.progress import Progress


class Choices(NamedTuple):
    """The paper's three kinds of binary, as values or as column numbers."""

    v: Array  # [pair, channel]
    e: Array  # [pair, channel, frame]
    u: Array  # [pair, option]


class Model(ABC):
    """A PuLP problem whose objective counts power in `unit_w`, to keep it near 1."""

    overstatement = 1.0
    """The model's optimum is at most this many times the true one."""

    def __init__(self, progress: Progress, unit_w: float) -> None:
        self.progress, self.instance, self.unit_w = progress, progress.instance, unit_w
        self.frames = self.instance.problem.frames
        self.problem = pulp.LpProblem("escc", pulp.LpMinimize)
        self.variables: list[Any] = []
        self.upper: list[float] = []
        self.rows = 0
        self.contradictory = False
        self._priced: list[tuple[float, Any]] = []

    def variable(self, name: str, upper: float, integer: bool = False, cost: float = 0.0) -> int:
        """Add a variable from 0 to `upper`, and return its column."""
        if self.progress.seconds_left <= 0:
            raise TimeoutError
        kind = pulp.LpInteger if integer else pulp.LpContinuous
        self.variables.append(self.problem.add_variable(name, 0, float(upper), cat=kind))
        self.upper.append(float(upper))
        if cost:
            self._priced.append((float(cost), self.variables[-1]))
        return len(self.variables) - 1

    def constrain(
        self, terms: Iterable[tuple[Any, float]], limit: float, equal: bool = False
    ) -> None:
        """Add the row `sum(coefficient * column) <= limit`, or `==`."""
        if listed := [(float(weight), self.variables[column]) for column, weight in terms]:
            total = pulp.lpDot(*map(list, zip(*listed)))
            self.problem += (
                total == float(limit) if equal else total <= float(limit),
                f"r{self.rows}",
            )
        else:
            self.contradictory |= equal
        self.rows += 1

    def finish(self) -> None:
        self.problem += pulp.lpSum(cost * variable for cost, variable in self._priced)

    @abstractmethod
    def start(self, allocation: Allocation) -> tuple[Array, Array]:
        """The integer columns that express an allocation, and their values."""

    @abstractmethod
    def choices(self, values: Array) -> Choices:
        """The values of v, e and u in a solution."""

    @abstractmethod
    def bounds(self, lower: Choices, upper: Choices) -> tuple[Array, Array]:
        """The columns' bounds that keep v, e and u within theirs."""

    @abstractmethod
    def propagate(self, lower: Choices, upper: Choices) -> None:
        """Fix in place what follows for the frames, by constraints (9) and (10)."""

    @abstractmethod
    def eliminate(self, lower: Choices, upper: Choices, columns: tuple[Array, Array]) -> list[int]:
        """Algorithm 2, lines 11 to 13: fix the columns of the pairs that are fully decided at their
        local optimum, and return the rows that this makes redundant."""
