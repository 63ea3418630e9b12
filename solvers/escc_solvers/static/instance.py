"""A network prepared for the solvers, and the way back from an assignment to an allocation."""

import math

import numpy as np

from escc_env import Allocation, Network
from escc_env.lowlevel.compiling import Table, kernel
from escc_env.lowlevel.inputs import Array, limits
from escc_env.lowlevel.physics import CURVE, NONE, power_at, set_curve, transmit_powers
from escc_solvers.static.assignment import Assignment, Problem, channel_power

FORBIDDEN_W = 1e250
"""The price of an unserved pair when all must be served: above any power, and still finite."""


@kernel
def fill_curves(rates: Array, links: Array, cap_w: float, curves: Array) -> None:
    """Describe every option of every pair in `curves[pair, option]`."""
    for i in range(curves.shape[0]):
        for option in range(curves.shape[1]):
            set_curve(curves[i, option], rates[i], links[i], option, cap_w)


@kernel
def mark_useful(curves: Table, widest_mhz: float, useful: Array) -> None:
    """A relay's power relative to direct only grows as spectrum shrinks, so one test settles it."""
    for i in range(curves.shape[0]):
        direct = curves[i, 0]
        for option in range(curves.shape[1]):
            curve = curves[i, option]
            power = power_at(curve, widest_mhz)
            better = power < power_at(direct, widest_mhz) or curve.least_mhz < direct.least_mhz
            useful[i, option] = power < math.inf and (option == 0 or better)


@kernel
def share_channels(problem: Problem, assignment: Assignment, powers: Array, shared: Table) -> None:
    """Write each channel's power, and each served pair's curve with its share and SNR."""
    for k in range(len(powers)):
        powers[k], count = channel_power(problem, assignment, k), 0
        for i in range(len(shared)):
            if assignment.channel[i] == k:
                shared[i] = problem.work[count]
                count += 1


def copy_of(assignment: Assignment) -> Assignment:
    return Assignment(assignment.channel.copy(), assignment.option.copy())


class Instance:
    def __init__(self, network: Network, frames: int | None, price_w: float | None) -> None:
        self.network, self.frames = network, frames
        self.pairs, self.channels = network.n_pairs, network.n_channels
        self.options = network.n_relays + 1
        limits.check_memory(
            f"solving {self.pairs} pairs x {network.n_relays} relays x {self.channels} channels",
            self.pairs * (self.options * (CURVE.itemsize + 64) + 2 * self.channels),
        )
        self.price_w = FORBIDDEN_W if price_w is None else price_w
        self.cap_w = network.max_power_w or math.inf
        self.links = network.link_gains() * (1.0 / network.noise_w)
        curves = np.zeros((self.pairs, self.options), CURVE)
        fill_curves(np.array(network.rate_mbps), self.links, self.cap_w, curves)
        useful = np.empty(curves.shape, np.bool_)
        mark_useful(curves, float(network.bandwidth_mhz.max()), useful)
        option_open = np.ones((self.channels, self.options), np.bool_)
        option_open[:, 1:] = network.relay_channels.T
        self.problem = Problem(
            curves,
            useful,
            np.array(network.bandwidth_mhz),
            np.array(network.pair_channels, order="C"),
            option_open,
            frames or 0,
            np.zeros(self.pairs, CURVE),
        )

    def empty(self) -> Assignment:
        return Assignment(np.full(self.pairs, NONE), np.zeros(self.pairs, np.int64))

    def _share(self, assignment: Assignment) -> tuple[Array, Table]:
        powers, shared = np.empty(self.channels), np.zeros(self.pairs, CURVE)
        share_channels(self.problem, assignment, powers, shared)
        return powers, shared

    def repaired(self, channel: Array, option: Array) -> Assignment:
        """The nearest feasible assignment: what cannot stay goes direct, or else unserved."""
        channel, option = np.array(channel, np.int64), np.array(option, np.int64)
        rows, problem = np.arange(self.pairs), self.problem
        channel[~problem.pair_open[rows, channel]] = NONE
        first_holder = np.zeros(self.pairs, np.bool_)
        first_holder[np.unique(option, return_index=True)[1]] = True
        option *= first_holder & problem.useful[rows, option] & problem.option_open[channel, option]
        channel[~problem.useful[rows, option]] = NONE
        assignment = Assignment(channel, option)
        while (overfull := np.flatnonzero(np.isinf(self._share(assignment)[0]))).size:
            for k in overfull:
                members = np.flatnonzero(channel == k)
                need = problem.curves["least_mhz"][members, option[members]]
                channel[members[np.argsort(-need)[: 1 + len(members) // 8]]] = NONE
        option[channel == NONE] = 0
        return assignment

    def allocation(self, assignment: Assignment) -> Allocation:
        """The assignment with its best shares and powers."""
        shared, powers = self._share(assignment)[1], np.empty((self.pairs, 2))
        transmit_powers(self.links, assignment.option, shared["snr"].copy(), self.cap_w, powers)
        powers[assignment.channel == NONE] = 0.0
        return Allocation(assignment.channel, assignment.option - 1, shared["share"], *powers.T)

    def powers_on(self, pair: int, option: int, spectrum_mhz: float) -> Array | None:
        """One pair's least source and relay power on this much spectrum; None past the cap."""
        curve = self.problem.curves[pair, option]
        if spectrum_mhz < curve["least_mhz"]:
            return None
        snr, powers = np.expm1([curve["demand"] / spectrum_mhz]), np.empty((1, 2))
        transmit_powers(self.links[pair : pair + 1], np.array([option]), snr, self.cap_w, powers)
        return powers[0]  # type: ignore[no-any-return]

    def ceiling_w(self) -> float:
        """More than any feasible allocation's power."""
        curves = self.problem.curves[self.problem.useful]
        frame = self.problem.bandwidth.min() / self.frames if self.frames else 0.0
        snr = np.expm1(curves["demand"] / np.maximum(curves["least_mhz"], frame))
        dearest = float((curves["steep_slope"] * snr).max(initial=1e-200))
        return 1.01 * self.pairs * min(dearest, 2 * self.cap_w)
