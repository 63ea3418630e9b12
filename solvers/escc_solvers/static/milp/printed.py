"""The paper's ESCC_L: constraints (3) to (10), (17) to (19) and (21) to (25).

The logarithm is replaced by chords, which lie under it, so the model overstates power by up to
`overstatement`. Dividing its bounds by that makes them hold for the true problem. For the same
reason its powers may pass the cap by that factor, while I^max holds the true cap: a choice is
then feasible here exactly when it truly is.
"""

import itertools

import numpy as np

from escc_env import Allocation
from escc_env.physics.radio import LN2, MAX_NATS
from escc_env.support.aliases import Array
from escc_solvers.static.milp.formulation import Choices, Model
from escc_solvers.static.progress import Progress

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
