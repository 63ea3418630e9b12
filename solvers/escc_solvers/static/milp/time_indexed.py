"""The time-indexed model: a binary for each pair, channel, option and number of frames.

Each is priced in closed form, so the model is exact. A pair that may stay unserved has one more.

Its `e[i, k, t]` says that pair `i` has
`t + 1` frames of channel `k`: frames are interchangeable, so only their number matters.
"""

import math

import numpy as np

from escc_env import Allocation
from escc_env.compiling.decorators import kernel
from escc_env.physics.cost import cost_on
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Problem, is_allowed, layer_of
from escc_solvers.static.milp.formulation import Choices, Model
from escc_solvers.static.progress import Progress


@kernel
def frame_powers(problem: Problem, out: Array) -> None:
    """Fill `out[pair, channel, frames - 1, option]` with the power; infinite where impossible."""
    for i in range(out.shape[0]):
        for k in range(out.shape[1]):
            curves = problem.curves[layer_of(problem, k), i]
            for t in range(out.shape[2]):
                spectrum = problem.bandwidth[k] * (t + 1) / problem.frames
                for option in range(out.shape[3]):
                    allowed = is_allowed(problem, i, k, option)
                    out[i, k, t, option] = (
                        cost_on(curves[option], spectrum) if allowed else math.inf
                    )


class TimeIndexed(Model):
    """Leaves out the choices that cost more than going direct, or than `ceiling_w`."""

    def __init__(self, progress: Progress, unit_w: float, ceiling_w: float) -> None:
        super().__init__(progress, unit_w)
        instance = self.instance
        self.shape = (instance.pairs, instance.channels, self.frames)
        power = np.empty((*self.shape, instance.options))
        frame_powers(instance.problem, power)
        keep = power <= ceiling_w
        keep[..., 1:] &= power[..., 1:] < power[..., :1]
        self.pair, self.channel, self.frame, self.option = np.nonzero(keep)
        for i, k, t, j in np.argwhere(keep).tolist():
            self.variable(f"x_{i}_{k}_{j}_{t + 1}", 1, True, power[i, k, t, j] / unit_w)
        self.may_drop = instance.price_w <= ceiling_w
        for i in range(instance.pairs):
            ways = np.flatnonzero(self.pair == i).tolist()
            if self.may_drop:
                ways.append(self.variable(f"unserved_{i}", 1, True, instance.price_w / unit_w))
            self.constrain(((c, 1) for c in ways), 1, equal=True)
        for j in range(1, instance.options):
            self.constrain(((c, 1) for c in np.flatnonzero(self.option == j)), 1)
        for k in range(instance.channels):
            columns = np.flatnonzero(self.channel == k)
            self.constrain(zip(columns, self.frame[columns] + 1), self.frames)
        self._v = self.pair * instance.channels + self.channel
        self._e = self._v * self.frames + self.frame
        self._u = self.pair * instance.options + self.option

    def start(self, allocation: Allocation) -> tuple[Array, Array]:
        chosen = (
            (self.channel == allocation.channel[self.pair])
            & (self.option == allocation.relay[self.pair] + 1)
            & (self.frame + 1 == np.rint(allocation.share * self.frames)[self.pair])
        )
        if self.may_drop:
            chosen = np.append(chosen, allocation.channel < 0)
        return np.arange(len(chosen)), chosen

    def choices(self, values: Array) -> Choices:
        pairs, options = self.instance.pairs, self.instance.options
        values = values[: len(self.pair)]
        e = np.bincount(self._e, values, np.prod(self.shape)).reshape(self.shape)
        u = np.bincount(self._u, values, pairs * options).reshape(pairs, options)
        return Choices(e.sum(axis=2), e, u)

    def bounds(self, lower: Choices, upper: Choices) -> tuple[Array, Array]:
        allowed = np.ones(len(self.pair), np.bool_)
        for low, high, index in zip(lower, upper, (self._v, self._e, self._u)):
            # A pair has exactly one of each kind, so a 1 rules out the others.
            ones = low.reshape(len(low), -1).sum(axis=1)[self.pair]
            allowed &= high.ravel()[index] & (ones == low.ravel()[index])
        return np.zeros(len(allowed)), allowed.astype(np.float64)

    def propagate(self, lower: Choices, upper: Choices) -> None:
        counts = np.arange(1, self.frames + 1)
        held = np.maximum(lower.e @ counts, lower.v)  # the least frames, [pair, channel]
        room = self.frames - held.sum(axis=0) + held
        upper.e[...] &= counts <= room[:, :, None]
        decided = lower.e.any(axis=(1, 2))
        upper.e[decided] &= lower.e[decided]
        upper.v[...] &= upper.e.any(axis=2)

    def eliminate(self, lower: Choices, upper: Choices, columns: tuple[Array, Array]) -> list[int]:
        """The one column left to a decided pair already holds its locally optimal power."""
        decided = np.asarray(lower.e.any(axis=(1, 2)) & lower.u.any(axis=1))
        low, high = columns
        low[:] = high * decided[self.pair]
        return np.unique(self.pair[low > 0]).tolist()  # type: ignore[no-any-return]
