"""The two MILPs: the time-indexed one, and the paper's printed one.

The time-indexed model has a binary for each pair, channel, option and number of frames, less those
that cost more than going direct. Each is priced in closed form, so the model is exact. A pair that
may stay unserved has one more. Its `e[i, k, t]` says that pair `i` has `t + 1` frames of channel
`k`: frames are interchangeable, so only their number matters.

The printed model is ESCC_L, which is (3) to (10), (17) to (19) and (21) to (25). The logarithm is
replaced by chords, spaced geometrically over the SNRs that each link can need. They lie under it,
so the model overstates power by up to `overstatement`. Dividing its bounds by that makes them hold
for the true problem. For the same reason its powers may pass the cap by that factor, while I^max
holds the true cap: a choice is then feasible here exactly when it truly is. Without a cap, a greedy
solution's total power bounds each power.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from escc_env import Allocation, InputError
from escc_env.compiling.decorators import kernel
from escc_env.physics.cost import cost_on
from escc_env.physics.radio import LN2, MAX_NATS
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Problem, is_allowed, layer_of
from escc_solvers.static.greedy import run_greedy
from escc_solvers.static.instance import Instance
from escc_solvers.static.progress import Progress
from escc_solvers.static.search import run_exact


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


Terms = list[tuple[int, float]]


def _chords(low: float, high: float, segments: int) -> tuple[Array, Array, float]:
    """Slopes and intercepts of chords of log2(1 + snr) from `low` to `high` bits, at geometrically
    spaced SNRs, and the most by which they overstate the SNR that a rate needs."""
    first, last = np.expm1(LN2 * np.array([low, max(high, low * 1.001)]))
    snr = np.geomspace(first, last, segments + 1)
    bits = np.log1p(snr) / LN2
    slope = np.diff(bits) / np.diff(snr)
    intercept = bits[:-1] - slope * snr[:-1]
    # On each chord, log(needed SNR / true SNR) has one peak; the margin covers the sampling.
    sampled = np.linspace(bits[:-1], bits[1:], 257)
    excess = ((sampled - intercept) / slope / np.expm1(sampled * LN2)).max() - 1
    through_zero = bits[0] / snr[0]
    return np.append(slope, through_zero), np.append(intercept, 0.0), 1 + 1.01 * max(excess, 0.0)


class Printed(Model):
    def __init__(
        self,
        progress: Progress,
        unit_w: float,
        ceiling_w: float,
        segments: int,
        shared_relays: bool,
    ) -> None:
        super().__init__(progress, unit_w)
        instance = self.instance
        self.shared_relays = shared_relays
        problem, pairs, options = instance.problem, instance.pairs, instance.options
        self.most_bits = self._most_bits(min(instance.cap_w, ceiling_w))
        # A link in use carries at least the bits that a whole channel of the widest kind needs.
        least_bits = np.minimum(instance.network.rate_mbps / problem.bandwidth.max(), MAX_NATS)
        self.unit_bits = (
            least_bits  # I, delta and theta count in these, to stay clear of tolerances
        )
        slots = np.minimum(np.arange(options), 1) + 1
        self.chords = [
            [_chords(n * low, n * high, segments) for n, high in zip(slots, row)]
            for low, row in zip(least_bits, self.most_bits)
        ]
        self.overstatement = max(chord[2] for row in self.chords for chord in row)
        most_power = self.overstatement * min(instance.cap_w, ceiling_w) / unit_w
        self.source = [self.variable(f"Ps_{i}", most_power, cost=1) for i in range(pairs)]
        self.relay = [self.variable(f"Pr_{j}", most_power, cost=1) for j in range(1, options)]
        # Constraints (4) and (5) are the upper bounds of v and w.
        self.columns = Choices(
            self._binaries("v", problem.pair_open),
            self._binaries("e", np.ones((pairs, instance.channels, self.frames), np.bool_)),
            self._binaries("u", np.ones((pairs, options), np.bool_)),
        )
        self._assign(self._binaries("w", problem.option_open.T[1:]))
        self.rate_rows = [self._meet_rate(i) for i in range(pairs)]

    def _most_bits(self, power_w: float) -> Array:
        """I^max of each pair and option, and no more than a single frame would need."""
        links, network = self.instance.links[0], self.instance.network
        relayed = np.minimum(links[:, 1::2], links[:, :1] + links[:, 2::2])
        nats = np.minimum(np.log1p(np.c_[links[:, :1], relayed] * power_w), MAX_NATS)
        nats[:, 1:] /= 2
        one_frame = network.rate_mbps * self.frames / network.bandwidth_mhz.min()
        return np.minimum(nats / LN2, one_frame[:, None])  # type: ignore[no-any-return]

    def _binaries(self, name: str, allowed: Array) -> Array:
        columns = np.empty(allowed.shape, np.int64)
        for index in np.ndindex(allowed.shape):
            label = "_".join(map(str, (name, *index)))
            columns[index] = self.variable(label, int(allowed[index]), bool(allowed[index]))
        return columns

    def _assign(self, w: Array) -> None:
        v, e, u = self.columns
        for row in (*u, *v):  # (3), (6)
            self.constrain(((c, 1) for c in row), 1, equal=True)
        exclusive = () if self.shared_relays else u.T[1:]
        for row in (*w, *e.reshape(len(e), -1).T, *exclusive):  # (7), (9), Theorem 2
            self.constrain(((c, 1) for c in row), 1)
        for i, j, k in itertools.product(range(len(v)), range(len(w)), range(v.shape[1])):  # (8)
            self.constrain([(u[i, j + 1], 1), (v[i, k], 1), (w[j, k], -1)], 1)
            self.constrain([(u[i, j + 1], 1), (v[i, k], -1), (w[j, k], 1)], 1)

    def _bound_information(self, i: int, option: int, information: int) -> None:
        """Constraints (23) to (25), with the factor 1/2 of (12) and (13)."""
        links = self.instance.links[0, i] * self.unit_w
        direct: Terms = [(self.source[i], links[0])]
        hops = [direct]
        if option:
            to_relay: Terms = [(self.source[i], links[2 * option - 1])]
            hops = [to_relay, [*direct, (self.relay[option - 1], links[2 * option])]]
        slopes, intercepts = (part / self.unit_bits[i] for part in self.chords[i][option][:2])
        for hop, (slope, intercept) in itertools.product(hops, zip(slopes, intercepts)):
            # Past 1e9 a coefficient only harms the solver: such a link's power is negligible.
            terms = [(column, -min(slope * quality, 1e9)) for column, quality in hop]
            self.constrain([(information, len(hops)), *terms], intercept)

    def _meet_rate(self, i: int) -> range:
        """Add the constraints that Algorithm 2 can eliminate for this pair; returns their rows."""
        (v, e, u), first_row = self.columns, len(self.rows)
        limits = self.most_bits[i] / self.unit_bits[i]
        top, deltas = limits.max(), []
        for j, most in enumerate(limits):
            information = self.variable(f"I_{i}_{j}", most)
            deltas.append(delta := self.variable(f"delta_{i}_{j}", most))
            self.constrain([(delta, 1), (u[i, j], -most)], 0)  # (17)
            self.constrain([(information, 1), (u[i, j], most), (delta, -1)], most)  # (18)
            self.constrain([(delta, 1), (information, -1)], 0)
            self._bound_information(i, j, information)
        carried: Terms = []
        for k, t in np.ndindex(e.shape[1:]):
            theta = self.variable(f"theta_{i}_{k}_{t}", top)
            self.constrain([(e[i, k, t], 1), (v[i, k], -1)], 0)  # (10)
            self.constrain([(theta, 1), *((delta, -1) for delta in deltas)], 0)  # (21)
            self.constrain([*((d, 1) for d in deltas), (e[i, k, t], top), (theta, -1)], top)  # (22)
            self.constrain([(theta, 1), (e[i, k, t], -top)], 0)
            share = self.instance.problem.bandwidth[k] / self.frames * self.unit_bits[i]
            carried.append((theta, -share / self.instance.network.rate_mbps[i]))
        self.constrain(carried, -1)  # (19), divided by the rate
        return range(first_row, len(self.rows))

    def start(self, allocation: Allocation) -> tuple[Array, Array]:
        v, e, u = (np.zeros(columns.shape) for columns in self.columns)
        used = np.zeros(self.instance.channels, np.int64)
        for i, (k, share) in enumerate(zip(allocation.channel, allocation.share)):
            first, used[k] = used[k], used[k] + round(share * self.frames)
            v[i, k] = u[i, allocation.relay[i] + 1] = e[i, k, first : used[k]] = 1
        return np.concatenate(self.columns, axis=None), np.concatenate((v, e, u), axis=None)

    def choices(self, values: Array) -> Choices:
        return Choices(*(values[columns] for columns in self.columns))

    def bounds(self, lower: Choices, upper: Choices) -> tuple[Array, Array]:
        low, high = self.widest_bounds()
        for columns, at_least, at_most in zip(self.columns, lower, upper):
            low[columns], high[columns] = at_least, high[columns] * at_most
        return low, high

    def propagate(self, lower: Choices, upper: Choices) -> None:
        upper.e[...] &= lower.e.sum(axis=0) == lower.e  # (9)
        upper.v[...] &= upper.e.any(axis=2)
        lower.e[...] |= upper.e & (lower.v & (upper.e.sum(axis=2) == 1))[:, :, None]

    def eliminate(self, lower: Choices, upper: Choices, columns: tuple[Array, Array]) -> list[int]:
        low, high = columns
        decided = (lower.e == upper.e).all(axis=(1, 2)) & lower.u.any(axis=1)
        rows: list[int] = []
        for i in np.flatnonzero(decided & lower.e.any(axis=(1, 2))).tolist():
            k, option = int(lower.e[i].any(axis=1).argmax()), int(lower.u[i].argmax())
            spectrum = lower.e[i].sum() / self.frames * self.instance.problem.bandwidth[k]  # (26)
            powers = self.instance.powers_on(i, k, option, spectrum)  # (27), (30), (31)
            if powers is not None:
                fixed = [self.source[i], *([self.relay[option - 1]] if option else [])]
                # In the model's own overstated terms, which its bound is scaled back from.
                low[fixed] = high[fixed] = powers[: len(fixed)] * self.overstatement / self.unit_w
                rows += self.rate_rows[i]
        return rows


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


_MOST_ENTRIES = 3_000_000


def _feasible_power(progress: Progress) -> float | None:
    """The power of some feasible allocation, for the big-M, the scale, and to fall back on."""
    trial = Progress(progress.instance, 0.999, progress.seconds_left)
    run_greedy(trial, "heaviest")
    if not trial.found:
        run_exact(trial)
    progress.rival = trial.allocation()
    power_w = min(trial.best_w, progress.best_w)
    return power_w if trial.found or progress.found else None


def _check_printable(instance: Instance) -> None:
    """The paper's model has one power and one gain for each link, and sums the powers."""
    instance.require_serving_all("the printed model")
    lacking = {
        "objective: the printed model cannot count radiated power": instance.radiated,
        "circuit_power_w: the printed model has no circuits": instance.has_steady_costs,
        "network: the printed model cannot have gains by channel": instance.by_channel,
    }
    for fault, applies in lacking.items():
        if applies:
            raise InputError(f"{fault}; use the time-indexed model, or the solver exact")


def check_model(instance: Instance, model: str, segments: int) -> None:
    """Refuse a model that cannot express the instance, or would be too large."""
    frames, options = instance.problem.frames, instance.options
    entries = instance.channels * frames * options
    if model == "printed":
        _check_printable(instance)
        entries = 2 * entries + options * (6 * instance.channels + 5 * segments)
    if instance.pairs * entries > _MOST_ENTRIES:
        raise InputError(
            f"network: its {model} model would have about {instance.pairs * entries:,} entries, "
            f"and the limit is {_MOST_ENTRIES:,}; use fewer frames, or the solver exact or search"
        )


def build_model(
    progress: Progress,
    model: str,
    segments: int,
    shared_relays: bool = False,
    unit_w: float | None = None,
) -> Model | None:
    """None if time runs out, or if some pair has no option, which proves the network infeasible.

    Powers count in `unit_w`: by default, a tenth of a pair's part of some feasible total.
    """
    instance = progress.instance
    check_model(instance, model, segments)
    if instance.plainly_infeasible:
        progress.raise_bound(math.inf)
        return None
    feasible_w = _feasible_power(progress)
    ceiling_w = instance.ceiling_w() if feasible_w is None else feasible_w * (1 + 1e-9)
    unit_w = unit_w or ceiling_w / (10 * instance.pairs) or 1.0  # a price of 0 makes all free
    try:
        if model == "printed":
            return Printed(progress, unit_w, ceiling_w, segments, shared_relays)
        built = TimeIndexed(progress, unit_w, ceiling_w)
    except TimeoutError:
        return None
    if built.contradictory:
        progress.raise_bound(math.inf)
    return None if built.contradictory else built
