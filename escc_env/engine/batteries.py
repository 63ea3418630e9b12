"""The relays' batteries: draining, recharging, and the instants at which they sleep and wake."""

import math

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.grid import slack_s
from escc_env.engine.sending import costs_of
from escc_env.engine.state import ASLEEP, NONE, World, widened
from escc_env.fields.table import WAKING_PART, Fields
from escc_env.support import limits
from escc_env.support.aliases import Record
from escc_env.support.errors import InputError


def check_wakings(fields: Fields, relay_s: float) -> None:
    """Refuse batteries that could sleep and wake almost without end, in so many relays' seconds."""
    waking_j = WAKING_PART * (fields.relay_battery_j or math.inf)
    if relay_s * fields.harvest_w > limits.MAX_CHANGES * waking_j:
        raise InputError(
            f"harvest_w: with relay_battery_j={fields.relay_battery_j:g}, relays could wake "
            f"more than the limit of {limits.MAX_CHANGES:,} times an episode"
        )


@inline
def has_batteries(rules: Record) -> bool:
    return bool(rules.relay_battery_j < math.inf)


@inline
def supply_j(rules: Record, charge_j: float, seconds: float) -> float:
    """The most that a relay with this charge can spend in so many seconds."""
    return float(charge_j + rules.harvest_w * seconds)


@inline
def charged_part(world: World, j: int) -> float:
    """From 0 for empty to 1 for full, as a relay without a battery always is."""
    capacity_j = world.rules.relay_battery_j
    return float(world.relays[j].charge_j / capacity_j) if capacity_j < math.inf else 1.0


@inline
def affordable_w(world: World, j: int) -> float:
    """The steady drain that a relay could bear until the horizon."""
    left_s = world.episode.end_s - world.episode.time_s
    return float(supply_j(world.rules, world.relays[j].charge_j, left_s) / left_s)


@inline
def gain_w(world: World, j: int) -> float:
    """How fast a relay's charge grows, unless it is full."""
    holder = widened(world.relays[j].holder)
    return float(world.rules.harvest_w - (costs_of(world, holder)[1] if holder > NONE else 0.0))


@inline
def _due(world: World, j: int, rate_w: float) -> tuple[float, float]:
    """When a relay will next wake or be empty, and its charge then."""
    relay, capacity_j = world.relays[j], world.rules.relay_battery_j
    goal_j = WAKING_PART * capacity_j if relay.holder == ASLEEP else 0.0
    if rate_w < 0.0 or (relay.holder == ASLEEP and rate_w > 0.0):
        return world.episode.time_s + (goal_j - relay.charge_j) / rate_w, goal_j
    return math.inf, goal_j


@only_with("relay_battery_j")
def run_batteries(world: World, until_s: float) -> float:
    """Let the charges run to this time, or to where a relay first sleeps or wakes. Returns that."""
    episode, capacity_j, rates_w = world.episode, world.rules.relay_battery_j, world.quality
    for j in range(len(world.relays)):
        rates_w[j] = gain_w(world, j)
        due_s = _due(world, j, rates_w[j])[0]
        until_s = due_s if due_s + slack_s(due_s, episode.end_s) < until_s else until_s
    for j in range(len(world.relays)):
        relay, (due_s, goal_j) = world.relays[j], _due(world, j, rates_w[j])
        relay.charge_j = min(relay.charge_j + rates_w[j] * (until_s - episode.time_s), capacity_j)
        if due_s <= until_s + slack_s(until_s, episode.end_s):
            relay.charge_j, episode.next_change_s = goal_j, until_s
            episode.lifetime_s = min(episode.lifetime_s, until_s)
    return until_s


@inline
def wakes(rules: Record, relay: Record) -> bool:
    return bool(relay.holder == ASLEEP and relay.charge_j >= WAKING_PART * rules.relay_battery_j)
