"""The keys of the observation and of `info` that appear only where their fields are in use."""

import math
from typing import Any, NamedTuple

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

    def places(self, relays: int, channels: int) -> list[tuple[str, Any, tuple[int, ...]]]:
        """Each key, with its index in `Outputs.extra` and its shape."""
        places, at = [], 0
        for name, shape in self.shapes(relays, channels).items():
            places.append((name, np.s_[:, at : (at := at + math.prod(shape))], shape))
        return places

    def width(self, relays: int, channels: int) -> int:
        return sum(map(math.prod, self.shapes(relays, channels).values()))


@inline
def _observe_links(world: World, out: Array) -> int:
    slot, width = widened(world.episode.request), world.links.shape[2]
    if slot != NONE and world.rules.by_channel:  # one long loop is much quicker
        given = world.links[slot, 1:].flat
        for n in range(len(world.channels) * width):
            out[n] = wide(given[n])
    else:
        for n in range(len(world.channels) * width):
            out[n] = wide(world.links[slot, 0, n % width]) if slot != NONE else 0.0
    return int(len(world.channels) * width)


@inline
def _note_savings(world: World, slot: int, out: Array) -> None:
    """What a served pair would save by changing to each relay, at low SNR."""
    pair, curve = world.pairs[slot], world.curves[slot]
    links, factor = links_on(world, slot, pair.channel), 1.0 if world.rules.radiated else 2.0
    load = pair.rate_mbps * LN2 / world.channels[pair.channel].bandwidth
    own, sd = curve.slope * (1.0 if curve.transmitters == 1 else factor), links[0]
    for j in range(len(out)):
        slope = relayed_slope(sd, links[np.uintp(2 * j + 1)], links[np.uintp(2 * j + 2)])
        out[j] = load * (own - factor * slope)
    curve.new = False


@inline
def _more(value: np.float32, most: np.float32) -> np.float32:
    return value if value > most else most


@inline
def _observe_demand(world: World, savings: Array, out: Array) -> None:
    """Each relay's greatest saving. They are kept, as reading every pair's links would be slow."""
    peak, last = world.episode.peak, len(world.relays) - 1
    for slot in range(peak):
        if world.pairs[slot].status != SERVED:
            for j in range(len(world.relays)):
                savings[slot, j] = 0.0
        elif world.curves[slot].new:
            _note_savings(world, slot, savings[slot])
    out[0] = -BOUND
    for j in range(0, len(world.relays), 4):  # four at a time, which run side by side
        k, m, n = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a = b = c = d = np.float32(0)
        for slot in range(peak):
            row = savings[slot]
            a, b, c, d = _more(row[j], a), _more(row[k], b), _more(row[m], c), _more(row[n], d)
        out[j], out[k], out[m], out[n] = a, b, c, d
    for j in range(len(world.relays)):
        out[j] = wide(float(out[j]))


@inline
def _observe_review(world: World, savings: Array, out: Array) -> int:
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
    _observe_demand(world, savings, marks[actions:])
    return _REVIEW_COLUMNS + actions + max(len(world.relays), 1)


@helper
def observe_extras(world: World, bits: int, savings: Array, out: Array) -> None:
    at = _observe_links(world, out) if bits & _BY_CHANNEL else 0
    if bits & _REVIEWS:
        at += _observe_review(world, savings, out[at:])
    if bits & _COSTS:
        out[at + RulesColumn.RADIATED.value] = world.rules.radiated
        out[at + RulesColumn.CIRCUIT_POWER.value] = wide(world.rules.circuit_w)
