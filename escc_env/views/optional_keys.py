"""The keys of the observation that appear only where their features are in use."""

import math
from typing import Any

import numpy as np

from escc_env.columns import (
    BOUND,
    ChargeColumn,
    ReuseColumn,
    ReuseRelayColumn,
    ReviewColumn,
    RulesColumn,
    StorageColumn,
    TransmitColumn,
)
from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.actions import Layout
from escc_env.engine.batteries import charged_part
from escc_env.engine.sending import lifted_in_outage
from escc_env.engine.state import ASLEEP, HARM, HEARD, NONE, Sizes, World, current_action, widened
from escc_env.features import (
    BATTERIES,
    BY_CHANNEL,
    COUNTING,
    FEATURES,
    INTERFERENCE,
    LEVELS,
    REVIEWS,
    Feature,
    FeaturesInUse,
)
from escc_env.physics.interference import FIRST, SECOND
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array
from escc_env.views.logarithms import narrow, wide


def _bit(feature: Feature) -> int:
    return 1 << FEATURES.index(feature)


_BY_CHANNEL, _REVIEWS, _COUNTING = _bit(BY_CHANNEL), _bit(REVIEWS), _bit(COUNTING)
_BATTERIES, _LEVELS = _bit(BATTERIES), _bit(LEVELS)
_INTERFERENCE = _bit(INTERFERENCE)
_REUSE_COLUMNS, _REUSE_RELAY_COLUMNS = len(ReuseColumn), len(ReuseRelayColumn)
_REVIEW_COLUMNS, _RULES_COLUMNS = len(ReviewColumn), len(RulesColumn)
_STORAGE_COLUMNS, _CHARGE_COLUMNS = len(StorageColumn), len(ChargeColumn)
_TRANSMIT_COLUMNS = len(TransmitColumn)


class OptionalKeys:
    def __init__(self, features: FeaturesInUse, layout: Layout) -> None:
        lengths: dict[int | str, int] = {
            "channels": layout.channels,
            "relays": max(layout.options - 1, 1),  # SB3 cannot batch an empty array
            "links": Sizes(layout).links,
            "actions": layout.count,
            "levels": layout.levels,
        }
        self.bits, self.width = sum(map(_bit, features.on)), 0
        self.places: list[tuple[str, Any, tuple[int, ...]]] = []
        """Each key, with its index in `Outputs.optional` and its shape."""
        for name, axes in (key for feature in features.on for key in feature.keys):
            shape = tuple(lengths[axis] if isinstance(axis, str) else axis for axis in axes)
            start, self.width = self.width, self.width + math.prod(shape)
            self.places.append((name, np.s_[:, start : self.width], shape))


@only_with(BY_CHANNEL.name)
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


@only_with(INTERFERENCE.name)
def _observe_reuse(world: World, out: Array) -> int:
    channels, relays = len(world.channels), len(world.relays)
    size = channels * (_REUSE_COLUMNS + max(relays, 1) * _REUSE_RELAY_COLUMNS)
    shown = world.rules.interference and world.episode.request != NONE
    for n in range(0 if shown and relays else size):
        out[n] = 0.0
    for k in range(channels if shown else 0):
        rows, own = world.survey[k], out[k * _REUSE_COLUMNS :]
        for half in range(2):
            own[ReuseColumn.HEARD_FIRST.value + half] = rows[HEARD + half, DIRECT]
            own[ReuseColumn.HARM_FIRST.value + half] = rows[HARM + half, DIRECT]
        heard, harm = rows[HEARD + FIRST, 1:], rows[HARM + SECOND, 1:]
        own = out[channels * _REUSE_COLUMNS + k * relays * _REUSE_RELAY_COLUMNS :]
        for j in range(relays):
            own[j * _REUSE_RELAY_COLUMNS + ReuseRelayColumn.HEARD.value] = heard[j]
            own[j * _REUSE_RELAY_COLUMNS + ReuseRelayColumn.HARM.value] = harm[j]
    for n in range(size):
        out[n] = wide(1.0 + out[n])
    return size


@inline
def _more(value: np.float32, most: np.float32) -> np.float32:
    return value if value > most else most


@inline
def _observe_demand(world: World, savings: Array, out: Array) -> None:
    """Each relay's greatest saving."""
    peak, last = world.episode.peak, len(world.relays) - 1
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


@only_with(REVIEWS.name)
def _observe_review(world: World, savings: Array, out: Array) -> int:
    episode, rules, actions = world.episode, world.rules, len(world.mask)
    left_s, reviews = episode.next_review_s - episode.time_s, rules.review_interval_s < math.inf
    out[ReviewColumn.UNDER_REVIEW.value] = episode.current != NONE
    out[ReviewColumn.SWITCH_ENERGY.value] = wide(rules.move_j)
    out[ReviewColumn.INTERVAL.value] = narrow(rules.review_interval_s) if reviews else BOUND
    out[ReviewColumn.NEXT_REVIEW.value] = (
        left_s / rules.review_interval_s if reviews and left_s > 0 else 1.0
    )
    marks = out[_REVIEW_COLUMNS:]
    for action in range(actions):
        marks[action] = 0.0
    if current_action(world) != NONE:
        marks[current_action(world)] = 1.0
    _observe_demand(world, savings, marks[actions:])
    return _REVIEW_COLUMNS + actions + max(len(world.relays), 1)


@only_with(BATTERIES.name)
def _observe_storage(world: World, out: Array) -> int:
    out[StorageColumn.CAPACITY.value] = wide(world.rules.relay_battery_j)
    out[StorageColumn.HARVEST.value] = wide(world.rules.harvest_w)
    at = _STORAGE_COLUMNS
    for j in range(max(len(world.relays), 1)):
        real = j < len(world.relays)
        out[at + ChargeColumn.CHARGE.value] = charged_part(world, j) if real else 0.0
        out[at + ChargeColumn.ASLEEP.value] = real and world.relays[j].holder == ASLEEP
        at += _CHARGE_COLUMNS
    return at


@only_with(LEVELS.name)
def _observe_levels(world: World, out: Array) -> int:
    rules = world.rules
    out[TransmitColumn.IN_OUTAGE.value] = lifted_in_outage(world)
    out[TransmitColumn.WATTS.value] = rules.levels_are_watts
    out[TransmitColumn.DELAY.value] = narrow(rules.csi_delay_s)
    for level in range(world.layout.levels):
        out[_TRANSMIT_COLUMNS + level] = wide(rules.level_values[level])
    return _TRANSMIT_COLUMNS + world.layout.levels


@only_with(*(feature.name for feature in FEATURES))
def observe_optional(world: World, bits: int, savings: Array, out: Array) -> None:
    at = _observe_links(world, out) if bits & _BY_CHANNEL else 0
    if bits & _INTERFERENCE:
        at += _observe_reuse(world, out[at:])
    if bits & _REVIEWS:
        at += _observe_review(world, savings, out[at:])
    if bits & _COUNTING:
        out[at + RulesColumn.RADIATED.value] = world.rules.objective_is_radiated
        out[at + RulesColumn.CIRCUIT_POWER.value] = wide(world.rules.circuit_power_w)
        at += _RULES_COLUMNS
    if bits & _BATTERIES:
        at += _observe_storage(world, out[at:])
    if bits & _LEVELS:
        at += _observe_levels(world, out[at:])
