"""A network prepared for the solvers, and the way back from an assignment to an allocation."""

import math

import numpy as np

from escc_env import Allocation, InputError, Network
from escc_env.allocation import allocation_of, costed
from escc_env.compiling.decorators import kernel
from escc_env.compiling.optional_code import use
from escc_env.engine.actions import NONE
from escc_env.fields.terms import meter_prices
from escc_env.physics.cost import CostRules, cost_on, pair_cost
from escc_env.physics.interference import FACTORS, Air, crossings, least_sent
from escc_env.physics.radio import CURVE
from escc_env.support import limits
from escc_env.support.aliases import Array, Table
from escc_solvers.static.assignment import Assignment, Problem, channel_power, describe_options

FORBIDDEN_W = 1e250
"""The price of an unserved pair when all must be served: above any power, and still finite."""


@kernel
def describe_pairs(problem: Problem, rates: Array, links: Array, cost_rules: CostRules) -> None:
    for layer in range(len(problem.curves)):
        for i in range(len(rates)):
            row = links[min(layer, len(links) - 1), i]
            describe_options(problem, layer, i, rates[i], row, cost_rules)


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


@kernel
def _price_members(members: Table, out: Array) -> None:
    """Under interference: write each pair's source power, relay power and cost to its column."""
    for i in range(len(members)):
        out[0, i], out[1, i] = least_sent(members[i])
        out[2, i] = pair_cost(members[i], members[i].snr)


def copy_of(assignment: Assignment) -> Assignment:
    return Assignment(assignment.channel.copy(), assignment.option.copy())


def _air_of(network: Network, reuses: bool) -> Air:
    """Without interference it has no pairs."""
    pairs, channels = network.n_pairs * reuses, network.n_channels
    by_channel = network.by_channel or network.noise_dbm_per_hz is not None
    layers, noise_w = (
        1 + channels * by_channel,
        network.channel_noise_w[: channels if by_channel else 1],
    )
    links, cross = np.zeros((pairs, layers, 1 + 2 * network.n_relays)), np.zeros((pairs**2, layers))
    if pairs:
        links[:, int(by_channel) :] = (np.atleast_3d(network.link_gains()) / noise_w).swapaxes(1, 2)
        rows = crossings(np.arange(pairs))
        cross[rows, int(by_channel) :] = np.atleast_3d(network.cross_gains()) / noise_w
    system = np.zeros((pairs + FACTORS, pairs))
    return Air(links, cross, by_channel, network.max_power_w or math.inf, system)


def _layered_links(network: Network) -> Array:
    """Gains over noise as `[layer, pair, link]`, in one layer unless they differ by channel."""
    noise_w = network.channel_noise_w[: 1 if network.noise_dbm_per_hz is None else None]
    links = np.moveaxis(np.atleast_3d(network.link_gains()) * (1.0 / noise_w), 2, 0)
    return np.ascontiguousarray(links[:1] if (links == links[0]).all() else links)


class Instance:
    """`objective` and `circuit_w` default to the network's own rules."""

    def __init__(
        self,
        network: Network,
        frames: int | None,
        price_w: float | None,
        objective: str | None = None,
        circuit_w: float | None = None,
    ) -> None:
        self.network, self.frames = network, frames
        self.pairs, self.channels = network.n_pairs, network.n_channels
        self.options = network.n_relays + 1
        self.may_drop = price_w is not None
        self.price_w = FORBIDDEN_W if price_w is None else price_w
        self.cap_w = network.max_power_w or math.inf
        self.objective: str = objective or network.rules.get("objective", "power")
        self.circuit_w = (
            network.rules.get("circuit_power_w", 0.0) if circuit_w is None else circuit_w
        )
        prices = meter_prices(network.rules | {"circuit_power_w": self.circuit_w})
        steady_w = prices["source_w"], prices["relay_w"]
        self.radiated, self.has_steady_costs = self.objective == "radiated", any(steady_w)
        self.cost_rules = CostRules(self.cap_w, *steady_w, self.radiated)
        reuses = bool(network.rules.get("interference"))
        use(["objective_is_radiated"] * self.radiated + ["interference"] * reuses)
        differ = network.by_channel or network.noise_dbm_per_hz is not None
        most_layers = self.channels if self.radiated or differ else 1
        limits.check_memory(
            f"solving {self.pairs} pairs x {network.n_relays} relays x {self.channels} channels",
            self.pairs * (most_layers * self.options * (CURVE.itemsize + 64) + 2 * self.channels),
        )
        self.links = _layered_links(network)
        self.by_channel = len(self.links) > 1
        shape = (
            self.channels if self.radiated else len(self.links),
            self.pairs,
            self.options,
        )
        option_open = np.ones((self.channels, self.options), np.bool_)
        option_open[:, 1:] = network.relay_channels.T
        self.problem = Problem(
            np.zeros(shape, CURVE),
            np.empty(shape, np.bool_),
            np.array(network.bandwidth_mhz),
            np.array(network.pair_channels, order="C"),
            option_open,
            frames or 0,
            np.zeros(self.pairs, CURVE),
            reuses,
            _air_of(network, reuses),
        )
        describe_pairs(self.problem, np.array(network.rate_mbps), self.links, self.cost_rules)

    @property
    def useful(self) -> Array:
        """`[pair, option]`: whether it is useful on some channel."""
        return np.asarray(self.problem.useful.any(axis=0))

    @property
    def plainly_infeasible(self) -> bool:
        """Whether a pair that has to be served has no option."""
        return not (self.may_drop or self.useful.any(axis=1).all())

    def require_serving_all(self, method: str) -> None:
        if self.may_drop:
            raise InputError(
                f"blocking_power_w: {method} serves every pair, but here one may stay unserved at "
                f"{self.price_w:g} W; use the solver exact, or forbid that with "
                'blocking_power_w=float("inf") (--blocking-power inf in the command)'
            )

    def cost_w(self, allocation: Allocation) -> float:
        """With the price of any unserved pairs."""
        return allocation.total_power_w + allocation.unserved * self.price_w

    def weights(self) -> Array:
        """Each pair's least weight: light loads share spectrum in this proportion."""
        weights = np.where(self.problem.useful, self.problem.curves["weight"], np.inf)
        least = weights.min(axis=(0, 2))
        return least[np.isfinite(least)]  # type: ignore[no-any-return]

    def sharing_price(self, cost_w: float) -> float:
        """Roughly the least price of spectrum on a channel that pairs share, given their cost."""
        bandwidth = self.problem.bandwidth
        if self.radiated or self.has_steady_costs:  # much of the cost is there at any share
            cost_w = min(cost_w, max((self.weights() ** 2).sum() / bandwidth.mean(), 1e-200))
        return float(cost_w / bandwidth.sum())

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
        layer = channel % len(problem.curves)
        option *= first_holder & problem.option_open[channel, option]
        option *= problem.useful[layer, rows, option]
        channel[~problem.useful[layer, rows, option]] = NONE
        assignment = Assignment(channel, option)
        while (overfull := np.flatnonzero(np.isinf(self._share(assignment)[0]))).size:
            for k in overfull:
                members = np.flatnonzero(channel == k)
                need = problem.curves["least_mhz"][layer[members], members, option[members]]
                channel[members[np.argsort(-need)[: 1 + len(members) // 8]]] = NONE
        option[channel == NONE] = 0
        return assignment

    def allocation(self, assignment: Assignment) -> Allocation:
        """The assignment with its best shares and powers."""
        if self.problem.reuses:
            watts, shared = np.zeros((3, self.pairs)), self._share(assignment)[1]
            _price_members(shared, watts)
            return costed(*assignment, shared["share"], watts)
        links = self.links[assignment.channel % len(self.links), np.arange(self.pairs)]
        return allocation_of(*assignment, links, self._share(assignment)[1], self.cap_w)

    def powers_on(self, pair: int, k: int, option: int, spectrum_mhz: float) -> Array | None:
        """One pair's least source and relay power on this much spectrum; None past the cap."""
        curve = self.problem.curves[k % len(self.problem.curves), pair, [option]]
        links = self.links[k % len(self.links), [pair]]
        if spectrum_mhz < curve["least_mhz"][0]:
            return None
        curve["snr"] = np.expm1(curve["demand"] / spectrum_mhz)
        alone = allocation_of(np.array([0]), np.array([option]), links, curve, self.cap_w)
        return np.concatenate([alone.source_power_w, alone.relay_power_w])

    def ceiling_w(self) -> float:
        """More than any feasible allocation's cost."""
        if self.problem.reuses:
            rules = self.cost_rules
            return 1.01 * self.pairs * (2 * rules.cap_w + rules.source_w + rules.relay_w)
        frame = float(self.problem.bandwidth.min()) / self.frames if self.frames else 0.0
        return 1.01 * self.pairs * dearest_cost(self.problem.curves[self.problem.useful], frame)
