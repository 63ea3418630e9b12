"""What the two formulations have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from escc_env import Allocation
from escc_env.support.aliases import Array
from escc_solvers.static.progress import Progress


class Choices(NamedTuple):
    """The paper's three kinds of binary, as values or as column numbers."""

    v: Array  # [pair, channel]
    e: Array  # [pair, channel, frame]
    u: Array  # [pair, option]


class Variable(NamedTuple):
    """It runs from 0 to `upper`."""

    name: str
    upper: float
    integer: bool
    cost: float


class Row(NamedTuple):
    """`sum(weight * column) <= limit`, or `==`."""

    weights: dict[int, float]
    limit: float
    equal: bool


class Model(ABC):
    """A problem whose objective counts power in `unit_w`, to keep it near 1."""

    overstatement = 1.0
    """The model's optimum is at most this many times the true one."""

    def __init__(self, progress: Progress, unit_w: float) -> None:
        self.progress, self.instance, self.unit_w = progress, progress.instance, unit_w
        self.frames = self.instance.problem.frames
        self.variables: list[Variable] = []
        self.rows: list[Row] = []

    @property
    def contradictory(self) -> bool:
        return any(row.equal and not row.weights for row in self.rows)

    def widest_bounds(self) -> tuple[Array, Array]:
        """The columns' own bounds."""
        return np.zeros(len(self.variables)), np.array([v.upper for v in self.variables])

    def variable(self, name: str, upper: float, integer: bool = False, cost: float = 0.0) -> int:
        """Add a variable, and return its column."""
        if self.progress.seconds_left <= 0:
            raise TimeoutError
        self.variables.append(Variable(name, float(upper), integer, float(cost)))
        return len(self.variables) - 1

    def constrain(
        self, terms: Iterable[tuple[Any, float]], limit: float, equal: bool = False
    ) -> None:
        """Add a row. Each term is a column and its weight."""
        weights: dict[int, float] = {}
        for column, weight in terms:
            weights[int(column)] = weights.get(int(column), 0.0) + float(weight)
        self.rows.append(Row(weights, float(limit), equal))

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
