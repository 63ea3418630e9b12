"""A network prepared for the solvers, and the way back from an assignment to an allocation."""

import math

import numpy as np

from escc_env import Allocation, Network
from escc_env.lowlevel.compiling import Table, kernel
from escc_env.lowlevel.inputs import Array, limits
from escc_env.lowlevel.physics import (
    CURVE,
    DIRECT,
    NONE,
    Terms,
    allocation_of,
    cost_on,
    describe_pair,
    may_beat_direct,
)
from escc_solvers.static.assignment import Assignment, Problem, channel_power

FORBIDDEN_W = 1e250
"""The price of an unserved pair when all must be served: above any power, and still finite."""


@kernel
def fill_curves(rates: Array, links: Array, cap_w: float, curves: Array) -> None:
    """Describe every option of every pair in `curves[pair, option]`."""
    for i in range(curves.shape[0]):
        for option in range(curves.shape[1]):
            describe_pair(
                curves[i, option], rates[i], links[i], option, Terms(cap_w, 0.0, False), 1.0
            )


@kernel
def mark_useful(curves: Table, widest_mhz: float, useful: Array) -> None:
    for i in range(curves.shape[0]):
        for option in range(curves.shape[1]):
            curve = curves[i, option]
            useful[i, option] = cost_on(curve, widest_mhz) < math.inf and (
                option == DIRECT or may_beat_direct(curve, curves[i, DIRECT], widest_mhz)
            )


@kernel
def dearest_cost(curves: Table, least_mhz: float) -> float:
    """The most that any of these curves can cost, given at least this much spectrum."""
    dearest = 1e-200
    for curve in curves:
        dearest = max(dearest, cost_on(curve, max(curve.least_mhz, least_mhz)))
    return dearest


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
        return allocation_of(*assignment, self.links, self._share(assignment)[1], self.cap_w)

    def powers_on(self, pair: int, option: int, spectrum_mhz: float) -> Array | None:
        """One pair's least source and relay power on this much spectrum; None past the cap."""
        curve, links = self.problem.curves[pair, [option]], self.links[[pair]]
        if spectrum_mhz < curve["least_mhz"][0]:
            return None
        curve["snr"] = np.expm1(curve["demand"] / spectrum_mhz)
        alone = allocation_of(np.array([0]), np.array([option]), links, curve, self.cap_w)
        return np.concatenate([alone.source_power_w, alone.relay_power_w])

    def ceiling_w(self) -> float:
        """More than any feasible allocation's cost."""
        frame = float(self.problem.bandwidth.min()) / self.frames if self.frames else 0.0
        return 1.01 * self.pairs * dearest_cost(self.problem.curves[self.problem.useful], frame)
