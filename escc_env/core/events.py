"""How an episode advances from one decision to the next."""

import math
from typing import Any

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.core.channel import join, leave, meter, refit
from escc_env.core.channel_rows import describe_channel
from escc_env.core.mask import update_mask
from escc_env.core.state import (
    BLOCKED,
    NONE,
    SERVED,
    VACANT,
    WAITING,
    Source,
    World,
    options_of,
    stay_action,
    widened,
)
from escc_env.core.timeline import (
    admit_arrival,
    apply_changes,
    lay_out,
    multiple_s,
    next_departure_s,
    next_event_s,
    pop_departure,
)
from escc_env.support.aliases import Record

_SLOTS, _NOBODY = 1 << 31, 1 << 62
_NEVER: Any = np.False_  # numba would compile a function once more for a literal


@inline
def _begin_step(world: World) -> None:
    episode = world.episode
    episode.step_transmit_j = episode.step_blocking_j = episode.step_radiated_j = 0.0
    episode.step_start_s = episode.time_s
    episode.step_invalid = episode.step_blocked = episode.step_handed = False
    if world.rules.extended:
        extra = world.extra
        extra.step_switch_j, extra.step_circuit_j, extra.owed_j = extra.owed_j, 0.0, 0.0


@inline
def _reset_extra(extra: Record) -> None:
    extra.linked_s = extra.moved_s = extra.lifted_w = extra.owed_j = 0.0
    extra.step_switch_j = extra.step_circuit_j = 0.0
    extra.switch_energy_j = extra.circuit_energy_j = 0.0
    extra.relinks = extra.reviews = extra.inherited = 0
    extra.reviewed, extra.forked = NONE, False


@helper
def restart(world: World, source: Source) -> None:
    """Empty the network and lay out the episode of `episode.seed`. `advance` comes next."""
    episode = world.episode
    episode.time_s = episode.direct_cost_sum = episode.pair_time_s = episode.blocked_time_s = 0.0
    episode.transmit_energy_j = episode.blocking_energy_j = episode.radiated_energy_j = 0.0
    for slot in world.queue[: episode.present]:
        world.pairs[slot].status = VACANT
    episode.arrived = episode.changes = episode.present = episode.blocked = episode.waiting = 0
    episode.decisions = episode.invalid_actions = episode.noted = 0
    episode.reconfigurations = episode.moved_pairs = episode.peak = 0
    episode.current, episode.next_review_s = NONE, multiple_s(1, world.rules.review_s)
    _reset_extra(world.extra)
    episode.request, episode.done, episode.paused = NONE, False, False
    _begin_step(world)
    for slot in range(len(world.queue)):
        world.queue[slot] = slot
    for j in range(len(world.relays)):
        relay = world.relays[j]
        relay.holder, relay.cost_sum, relay.saving_sum, relay.spent_j = NONE, 0.0, 0.0, 0.0
    lay_out(world, source)
    for k in range(len(world.channels)):
        channel = world.channels[k]
        channel.first, channel.count, channel.room_mhz = NONE, 0, channel.bandwidth
        channel.relayed = 0
        channel.power_w = channel.transmit_w = channel.radiated_w = channel.metered_s = 0.0
        describe_channel(world, k, 0.0, 0.0, 0)


@inline
def fall_back(world: World, action: int) -> int:
    """Staying put; for a newcomer, direct on the same channel, else the lowest legal action."""
    if world.episode.current == len(world.mask) - 1 or stay_action(world) != NONE:
        return widened(world.episode.current)
    direct = action - action % options_of(world)
    if world.mask[direct]:
        return direct
    lowest = 0
    while not world.mask[lowest]:
        lowest += 1
    return lowest


@inline
def pay_for_move(world: World) -> None:
    world.extra.switch_energy_j += world.rules.switch_j
    if world.episode.request == NONE:
        world.extra.step_switch_j += world.rules.switch_j
    else:  # between two steps, so the next one reports it
        world.extra.owed_j += world.rules.switch_j


@inline
def decide(world: World, action: int) -> None:
    """Apply an action to the pair on offer."""
    episode = world.episode
    _begin_step(world)
    if not world.mask[action]:
        action = fall_back(world, action)
        episode.step_invalid = True
        episode.invalid_actions += 1
    slot = episode.request
    if slot == NONE:
        return
    episode.request = NONE
    episode.decisions += 1
    if action != episode.current:
        world.pairs[slot].placed_s = episode.time_s
        if NONE < episode.current < len(world.mask) - 1:
            episode.moved_pairs += 1
            pay_for_move(world)
    episode.current = NONE
    if action == len(world.mask) - 1:
        world.pairs[slot].status = BLOCKED
        episode.blocked += 1
        episode.step_blocked = True
    else:
        k = action // options_of(world)
        join(world, slot, k, action - k * options_of(world))


@inline
def _spend_until(world: World, time_s: float) -> None:
    episode = world.episode
    elapsed = time_s - episode.time_s
    # Summed afresh: a running total would lose small powers beside huge ones.
    power = radiated = 0.0
    for k in range(len(world.channels)):
        power += world.channels[k].power_w
        radiated += world.channels[k].radiated_w
    blocking = episode.blocked * world.rules.blocking_w
    if world.rules.circuit_w > 0.0:
        circuits = 0.0
        for k in range(len(world.channels)):
            circuits += world.rules.circuit_w * (
                world.channels[k].count + world.channels[k].relayed
            )
        world.extra.step_circuit_j += circuits * elapsed
        world.extra.circuit_energy_j += circuits * elapsed
        power = max(power - circuits, 0.0)
    episode.step_transmit_j += power * elapsed
    episode.step_radiated_j += radiated * elapsed
    episode.step_blocking_j += blocking * elapsed
    episode.transmit_energy_j += power * elapsed
    episode.radiated_energy_j += radiated * elapsed
    episode.blocking_energy_j += blocking * elapsed
    episode.pair_time_s += episode.present * elapsed
    episode.blocked_time_s += episode.blocked * elapsed
    episode.time_s = time_s


@inline
def _earliest(world: World, status: int) -> int:
    """The first arrival among the waiting pairs, or the served ones that lost their channel."""
    found = NONE
    for slot in world.queue[: world.episode.present]:
        pair = world.pairs[slot]
        if pair.status != status or (found != NONE and world.pairs[found].rank < pair.rank):
            continue
        k = pair.channel
        if status == WAITING or not (
            world.pair_open[slot, k] and world.option_open[k, pair.option]
        ):
            found = slot
    return found


@inline
def _neediest(world: World) -> int:
    """On the first channel whose pairs do not fit, the latest of those that need most spectrum."""
    for k in range(len(world.channels)):
        if world.channels[k].power_w == math.inf:
            found = slot = widened(world.channels[k].first)
            while slot != NONE:
                if world.curves[slot].least_mhz >= world.curves[found].least_mhz:
                    found = slot
                slot = widened(world.pairs[slot].next)
            return found
    return NONE


@helper
def _take_off(world: World, slot: int, handover: bool) -> None:
    leave(world, slot, handover)
    world.pairs[slot].status = WAITING


@helper
def _change(world: World, source: Source) -> None:
    """Pairs that lose their channel, or no longer fit on it, leave and wait to be offered again."""
    relinked = len(world.channels) if world.extra.next_link_s <= world.episode.time_s else 0
    for k in range(relinked):
        meter(world, k)
    apply_changes(world, source)
    for k in range(relinked):
        if world.channels[k].count:
            refit(world, k)
    while not world.rules.unconstrained:
        slot = _earliest(world, SERVED)
        slot = _neediest(world) if slot == NONE else slot
        if slot == NONE:
            return
        _take_off(world, widened(slot), world.rules.handover)
        world.episode.waiting += 1


@helper
def _offer_review(world: World) -> None:
    """Lift off the next pair that arrived before this round, or else end the round."""
    episode, extra, first, second = world.episode, world.extra, _NOBODY, _NOBODY
    # The two least keys, found with no branch, which would be mispredicted. For a pair that has
    # had its review, `ahead` wraps round and puts the key past `_NOBODY`.
    for other in world.queue[: episode.present]:
        ahead = (widened(world.pairs[other].rank) - extra.reviewed - 1) % (2 * _SLOTS)
        key = ahead * _SLOTS + widened(other)
        first, second = min(first, key), min(second, max(first, key))
    slot, extra.following = first % _SLOTS, second % _SLOTS
    if first == _NOBODY or world.pairs[slot].arrival_s >= episode.time_s:
        extra.reviews, extra.reviewed = extra.reviews + 1, NONE
        episode.next_review_s = multiple_s(extra.reviews + 1, world.rules.review_s)
        return
    pair = world.pairs[slot]
    episode.request, extra.reviewed = slot, pair.rank
    if pair.status == BLOCKED:
        episode.current, extra.lifted_w = len(world.mask) - 1, world.rules.blocking_w
        pair.status, episode.blocked = WAITING, episode.blocked - 1
    else:
        channel = world.channels[pair.channel]
        episode.current, before_w = pair.channel * options_of(world) + pair.option, channel.power_w
        _take_off(world, slot, _NEVER)
        extra.lifted_w = before_w - channel.power_w


@inline
def advance(world: World, source: Source, pause: bool) -> None:
    """Run to the next decision or the horizon.

    With `pause`, also stop whenever time is about to pass, with `episode.paused` set.
    """
    episode, horizon_s = world.episode, world.rules.horizon_s
    while episode.request == NONE:
        if episode.waiting:
            episode.request = _earliest(world, WAITING)
            episode.waiting -= 1
            break
        time_s = min(next_event_s(world), episode.next_review_s)
        if time_s > episode.time_s:
            episode.paused = pause and not episode.paused
            if episode.paused:
                return
            _spend_until(world, time_s)
        if time_s >= horizon_s:
            episode.done = True
            break
        if next_departure_s(world) <= time_s:
            slot = pop_departure(world)
            if world.pairs[slot].status == SERVED:
                leave(world, slot, world.rules.handover)
            else:
                episode.blocked -= 1
            world.pairs[slot].status = VACANT
        elif episode.next_change_s <= time_s:
            _change(world, source)
        elif episode.next_arrival_s <= time_s:
            episode.request = admit_arrival(world, source)
        else:
            _offer_review(world)
    update_mask(world)


@inline
def step_energy_j(world: World) -> float:
    """Minus the latest step's reward."""
    joules = world.episode.step_transmit_j + world.episode.step_blocking_j
    if world.rules.extended:
        joules += world.extra.step_circuit_j + world.extra.step_switch_j
    return float(joules)


@helper
def take_step(world: World, source: Source, action: int) -> float:
    """For planners: one whole step with nothing observed. Returns its energy."""
    decide(world, action)
    advance(world, source, _NEVER)
    return step_energy_j(world)
