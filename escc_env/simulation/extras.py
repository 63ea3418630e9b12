"""The keys of the observation and of `info` that appear only where their fields are in use."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.columns import BOUND, ReviewColumn, RulesColumn
from escc_env.compiling.decorators import helper, inline
from escc_env.core.radio import LN2, relayed_slope
from escc_env.core.state import NONE, SERVED, World, links_on, widened
from escc_env.network import Network
from escc_env.scenario import Scenario, by_channel
from escc_env.simulation.logarithms import narrow, wide
from escc_env.support.aliases import Array

_BY_CHANNEL, _REVIEWS, _COSTS = 1, 2, 4
_FIELDS = (
    "gains by channel",
    "review_interval_s",
    "objective or circuit_power_w",
    "switch_energy_j",
)
_REVIEW_COLUMNS = len(ReviewColumn)


class Extras(NamedTuple):
    by_channel: bool
    reviews: bool
    costs: bool
    switching: bool

    @classmethod
    def of(cls, scenario: Scenario, network: Network | None = None) -> "Extras":
        reviews = scenario.review_interval_s is not None
        costs = scenario.objective != "power" or scenario.circuit_power_w > 0
        switching = reviews or scenario.switch_energy_j > 0
        return cls(by_channel(network or scenario), reviews, costs, switching)

    @property
    def bits(self) -> int:
        return _BY_CHANNEL * self.by_channel + _REVIEWS * self.reviews + _COSTS * self.costs

    @property
    def info_keys(self) -> list[str]:
        keys = ("circuit_energy_j", "switch_energy_j", "current_action")
        return [key for key, used in zip(keys, (self.costs, self.switching, self.reviews)) if used]

    def lacks(self, needed: "Extras") -> str | None:
        return next((f for f, has, needs in zip(_FIELDS, self, needed) if needs and not has), None)

    def shapes(self, relays: int, channels: int) -> dict[str, tuple[int, ...]]:
        """The keys sort after the others, so a flat observation only grows at its end."""
        shapes: dict[str, tuple[int, ...]] = {}
        if self.by_channel:
            shapes["request_links"] = (channels, 1 + 2 * relays)
        if self.reviews:
            shapes["review"] = (len(ReviewColumn),)
            shapes["review_action"] = (channels * (relays + 1) + 1,)
            shapes["review_relays"] = (max(relays, 1),)
        return shapes | ({"rules": (len(RulesColumn),)} if self.costs else {})

    def width(self, relays: int, channels: int) -> int:
        return sum(map(math.prod, self.shapes(relays, channels).values()))


@inline
def _observe_links(world: World, out: Array) -> int:
    slot, width = widened(world.episode.request), world.links.shape[2]
    for k in range(len(world.channels)):
        links, row = links_on(world, max(slot, 0), k), out[k * width :]
        for link in range(width):
            row[link] = wide(links[link]) if slot != NONE else 0.0
    return int(len(world.channels) * width)


@inline
def _observe_demand(world: World, out: Array) -> None:
    """For each relay, the most that a served pair would save by changing to it, at low SNR."""
    most, relays = world.quality, len(world.relays)  # the mask is done with it
    factor = 1.0 if world.rules.radiated else 2.0
    for j in range(len(most)):
        most[j] = 0.0
    for slot in world.queue[: world.episode.present]:
        pair, curve = world.pairs[slot], world.curves[slot]
        if pair.status == SERVED:
            links = links_on(world, slot, pair.channel)
            load = pair.rate_mbps * LN2 / world.channels[pair.channel].bandwidth
            own, sd = curve.slope * (1.0 if curve.transmitters == 1 else factor), links[0]
            for j in range(relays):
                sr, rd = links[np.uintp(2 * j + 1)], links[np.uintp(2 * j + 2)]
                saving = load * (own - factor * relayed_slope(sd, sr, rd))
                most[j] = saving if saving > most[j] else most[j]
    for j in range(max(relays, 1)):
        out[j] = wide(most[j])


@inline
def _observe_review(world: World, out: Array) -> int:
    episode, rules, actions = world.episode, world.rules, len(world.mask)
    left_s, reviews = episode.next_review_s - episode.time_s, rules.review_s < math.inf
    out[ReviewColumn.UNDER_REVIEW.value] = episode.current != NONE
    out[ReviewColumn.SWITCH_ENERGY.value] = wide(rules.switch_j)
    out[ReviewColumn.INTERVAL.value] = narrow(rules.review_s) if reviews else BOUND
    out[ReviewColumn.NEXT_REVIEW.value] = left_s / rules.review_s if reviews and left_s > 0 else 1.0
    marks = out[_REVIEW_COLUMNS:]
    for action in range(actions):
        marks[action] = 0.0
    if NONE < episode.current < actions - 1:
        marks[episode.current] = 1.0
    _observe_demand(world, marks[actions:])
    return _REVIEW_COLUMNS + actions + max(len(world.relays), 1)


@helper
def observe_extras(world: World, bits: int, out: Array) -> None:
    at = _observe_links(world, out) if bits & _BY_CHANNEL else 0
    if bits & _REVIEWS:
        at += _observe_review(world, out[at:])
    if bits & _COSTS:
        out[at + RulesColumn.RADIATED.value] = world.rules.radiated
        out[at + RulesColumn.CIRCUIT_POWER.value] = wide(world.rules.circuit_w)
