"""What one picture shows, and its plain-text form."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from escc_env.allocation import Allocation
from escc_env.link_history import moment
from escc_env.network import Network
from escc_env.support.aliases import Array

_BAR = 40


class Review(NamedTuple):
    """A pair that is lifted off for review, and where it was. -1 is no channel, or no relay."""

    pair: int
    channel: int
    relay: int

    def __str__(self) -> str:
        via = f" via relay {self.relay}" * (self.relay >= 0)
        place = f"lifted off channel {self.channel}{via}" if self.channel >= 0 else "blocked"
        return f"under review: pair {self.pair}, {place}"


class Health(NamedTuple):
    """What levels of power and batteries add to a picture. Each is None where it does not apply."""

    in_outage: Array | None = None  # [placed pair]
    charge: Array | None = None  # [relay] as a part of the capacity
    asleep: Array | None = None

    @classmethod
    def of(cls, state: Mapping[str, Array]) -> "Health":
        """From a single environment's `network_state`."""
        if not np.isfinite(capacity_j := state.get("relay_battery_j", math.inf)):
            return cls(state.get("pair_in_outage"))
        charge = state["relay_charge_j"] / capacity_j
        return cls(state.get("pair_in_outage"), charge, state["relay_asleep"])


class Scene(NamedTuple):
    network: Network
    pairs: Array
    """The network's indices of the pairs that `allocation` covers."""
    allocation: Allocation
    title: str
    history: Sequence[tuple[float, float]] = ()
    """Times, each with the cost in watts from then on. Empty for a static network."""
    peak_w: float = 0.0
    """The top of the power axis, to hold it still through an animation; 0 fits the history."""
    review: Review | None = None
    health: Health = Health()

    @property
    def time_s(self) -> float | None:
        """The moment whose links are shown. Changes at the horizon never take effect."""
        last_s = math.nextafter(self.network.horizon_s, 0)
        return min(self.history[-1][0], last_s) if self.history else None

    def links_now(self) -> Network:
        """The network with this moment's places and gains. Unlike `at`, it keeps every pair."""
        network, time_s = self.network, self.time_s
        if network.link_changes is None or time_s is None:
            return network
        return network.replace(**moment(network, network.link_changes, time_s))

    @property
    def reuses(self) -> bool:
        return bool(self.network.rules.get("interference"))

    def widths(self, members: Array) -> Array:
        """Of the bars of a channel's pairs. If they send at once, it is their part of its cost."""
        if not self.reuses:
            return np.asarray(self.allocation.share[members])
        costs_w = self.costs_w[members] + 1e-300
        return np.asarray(costs_w / costs_w.sum())

    @property
    def cost_name(self) -> str:
        rules = self.network.rules
        name = "radiated power" if rules.get("objective") == "radiated" else "transmit power"
        return f"{name} + circuits" if rules.get("circuit_power_w") else name

    @property
    def costs_w(self) -> Array:
        """Each pair's, under the objective. An allocation made by hand knows only its powers."""
        allocation = self.allocation
        powers_w = allocation.source_power_w + allocation.relay_power_w
        return np.asarray(vars(allocation).get("_cost_w", powers_w))


def review_of(
    network: Network, time_s: float, placed: Array, channel: int | None, relay: int | None
) -> Review:
    """The one pair that is present but not placed, and where it was."""
    present = np.flatnonzero((network.arrival_s <= time_s) & (time_s < network.departure_s))
    pair = int(np.setdiff1d(present, placed)[0])
    return Review(pair, -1 if channel is None else channel, -1 if relay is None else relay)


def as_text(scene: Scene) -> str:
    """A line for each channel: a bar of its time shares, its cost, and its pairs."""
    allocation, power_w, lines = scene.allocation, scene.costs_w, [scene.title]
    if scene.cost_name != "transmit power":
        lines[0] += f" ({scene.cost_name})"
    for k in range(scene.network.n_channels):
        members = np.flatnonzero(allocation.channel == k)
        edges = np.rint(np.cumsum(scene.widths(members)) * _BAR).astype(int)
        bar = "".join("#="[n % 2] * width for n, width in enumerate(np.diff(edges, prepend=0)))
        names = [
            f"pair {scene.pairs[i]}"
            + (f" via relay {allocation.relay[i]}" if allocation.relay[i] >= 0 else "")
            + (f" {power_w[i]:.3g} W" if scene.reuses else f" {allocation.share[i]:.0%}")
            for i in members
        ]
        line = f"channel {k:<3}|{bar:<{_BAR}}| {power_w[members].sum():9.3g} W  {', '.join(names)}"
        lines.append(line.rstrip())
    if allocation.unserved:
        lines.append(f"blocked: pairs {', '.join(map(str, scene.pairs[allocation.channel < 0]))}")
    in_outage, charge, asleep = scene.health
    if in_outage is not None and in_outage.any():
        lines.append(f"in outage: pairs {', '.join(map(str, scene.pairs[in_outage]))}")
    if charge is not None and asleep is not None:
        parts = (f"{part:.0%}{' asleep' * sleeps}" for part, sleeps in zip(charge, asleep.tolist()))
        lines.append(f"relays' charge: {', '.join(parts)}")
    if scene.review is not None:
        lines.append(str(scene.review))
    return "\n".join(lines) + "\n"
