"""How an episode advances from one decision to the next."""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine import ledger
from escc_env.engine.actions import action_of, at_level, block_of, level_of, placement_of, serves
from escc_env.engine.batteries import has_batteries, run_batteries, wakes
from escc_env.engine.channel import describe_channel, join, leave, meter, refit
from escc_env.engine.channel_cost import blocked_w, held_w
from escc_env.engine.grid import multiple_s
from escc_env.engine.mask import update_mask
from escc_env.engine.state import (
    ASLEEP,
    BLOCKED,
    NONE,
    SERVED,
    VACANT,
    WAITING,
    NetworkData,
    World,
    is_legal,
    stay_action,
    widened,
)
from escc_env.engine.timeline import (
    CHANGES,
    admit_arrival,
    apply_changes,
    lay_out,
    next_departure_s,
    next_event_s,
    pop_departure,
)
from escc_env.physics.interference import sends_least_at_once
from escc_env.physics.relaying import DIRECT

_SLOTS, _NOBODY = 1 << 31, 1 << 62


@inline
def _begin_step(world: World, action: int) -> None:
    episode = world.episode
    ledger.open_step(episode)
    episode.step_start_s, episode.step_action = episode.time_s, action
    episode.step_invalid = episode.step_blocked = episode.step_handed = False


@inline
def _schedule_review(world: World) -> None:
    rules, episode = world.rules, world.episode
    episode.next_review_s = multiple_s(rules, episode.reviews + 1, rules.review_interval_s)


@helper
def restart(world: World, data: NetworkData) -> None:
    """Empty the network and lay out the episode of `episode.seed`. `advance` comes next."""
    episode = world.episode
    episode.time_s = episode.direct_cost_sum = 0.0
    episode.lifted_w = episode.served_mbps = 0.0
    episode.end_s = episode.lifetime_s = world.rules.horizon_s
    for slot in world.queue[: episode.present]:
        world.pairs[slot].status = VACANT
    episode.arrived = episode.changes = episode.present = episode.blocked = episode.waiting = 0
    episode.decisions = episode.invalid_actions = episode.noted = 0
    episode.reconfigurations = episode.moved_pairs = episode.peak = 0
    episode.current, episode.reviews, episode.inherited = NONE, 0, 0
    _schedule_review(world)
    episode.reviewed, episode.forked = NONE, False
    episode.request, episode.done, episode.paused = NONE, False, False
    ledger.open_episode(episode)
    _begin_step(world, NONE)
    for slot in range(len(world.queue)):
        world.queue[slot] = slot
    for j in range(len(world.relays)):
        relay = world.relays[j]
        relay.holder, relay.cost_sum, relay.saving_sum, relay.spent_j = NONE, 0.0, 0.0, 0.0
        relay.charge_j = world.rules.relay_battery_j
    lay_out(world, data)
    for k in range(len(world.channels)):
        channel = world.channels[k]
        channel.first, channel.count, channel.room_mhz = NONE, 0, channel.bandwidth
        channel.relayed = 0
        channel.power_w = channel.transmit_w = channel.radiated_w = channel.metered_s = 0.0
        describe_channel(world, k, 0.0, 0.0, 0)


@helper
def fall_back(world: World, action: int) -> int:
    """The placement in place of an illegal action, whose level still holds.

    It is staying put; for a newcomer, direct on the same channel, else the lowest that is legal.
    """
    layout, current = world.layout, widened(world.episode.current)
    if current == block_of(layout) or stay_action(world) != NONE:
        return current
    k = placement_of(layout, action)[0]
    if k != NONE and is_legal(world, k, DIRECT):
        return action_of(layout, k, DIRECT)
    lowest = 0
    while not world.mask[lowest]:
        lowest += 1
    return lowest


@helper
def decide(world: World, action: int) -> None:
    """Apply an action to the pair on offer."""
    episode = world.episode
    _begin_step(world, action)
    level, action = level_of(world.layout, action), at_level(world.layout, action, 0)
    if not world.mask[action]:
        if action == block_of(world.layout) and serves(world.layout, episode.current):
            level = widened(world.pairs[episode.request].level)  # blocking names no other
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
        if serves(world.layout, episode.current):
            episode.moved_pairs += 1
            ledger.note_move(world, slot)
    episode.current, world.pairs[slot].level = NONE, level
    k, option = placement_of(world.layout, action)
    if k == NONE:
        world.pairs[slot].status = BLOCKED
        episode.blocked += 1
        episode.step_blocked = True
    else:
        join(world, slot, k, option)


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
    """On the first channel whose pairs do not fit, the latest of those that need most spectrum.

    Where they do not fit for each other's interference, it is the latest of all.
    """
    for k in range(len(world.channels)):
        if world.channels[k].power_w == math.inf:
            found = slot = widened(world.channels[k].first)
            while slot != NONE:
                needs_more = world.curves[slot].least_mhz >= world.curves[found].least_mhz
                if needs_more or sends_least_at_once(world.rules):
                    found = slot
                slot = widened(world.pairs[slot].next)
            return found
    return NONE


@helper
def _take_off(world: World, slot: int, handover: bool) -> None:
    leave(world, slot, handover)
    world.pairs[slot].status = WAITING


@only_with("relay_battery_j")
def _sleep_and_wake(world: World) -> None:
    for j in range(len(world.relays)):
        relay = world.relays[j]
        if wakes(world.rules, relay):
            relay.holder = NONE
        elif relay.charge_j == 0.0:
            if relay.holder > NONE:
                _take_off(world, widened(relay.holder), False)
                world.episode.waiting += 1
            relay.holder = ASLEEP


@only_with(*CHANGES)
def _change(world: World, data: NetworkData) -> None:
    """Pairs that lose their channel or their relay, or no longer fit, wait to be offered again."""
    relinked = len(world.channels) if world.clock.next_known_s <= world.episode.time_s else 0
    for k in range(relinked):
        meter(world, k)
    apply_changes(world, data)
    for k in range(relinked):
        if world.channels[k].count:
            refit(world, k)
    if has_batteries(world.rules):
        _sleep_and_wake(world)
    while not world.rules.unconstrained:
        slot = _earliest(world, SERVED)
        slot = _neediest(world) if slot == NONE else slot
        if slot == NONE:
            return
        _take_off(world, widened(slot), world.rules.handover)
        world.episode.waiting += 1


@only_with("review_interval_s")
def offer_review(world: World) -> None:
    """Lift off the next pair that arrived before this round, or else end the round."""
    episode, first, second = world.episode, _NOBODY, _NOBODY
    # The two least keys, found with no branch, which would be mispredicted. For a pair that has
    # had its review, `ahead` wraps round and puts the key past `_NOBODY`.
    for other in world.queue[: episode.present]:
        ahead = (widened(world.pairs[other].rank) - episode.reviewed - 1) % (2 * _SLOTS)
        key = ahead * _SLOTS + widened(other)
        first, second = min(first, key), min(second, max(first, key))
    slot, episode.following = first % _SLOTS, second % _SLOTS
    if first == _NOBODY or world.pairs[slot].arrival_s >= episode.time_s:
        episode.reviews, episode.reviewed = episode.reviews + 1, NONE
        _schedule_review(world)
        return
    pair = world.pairs[slot]
    episode.request, episode.reviewed = slot, pair.rank
    if pair.status == BLOCKED:
        episode.current, episode.lifted_w = block_of(world.layout), blocked_w(world, slot)
        pair.status, episode.blocked = WAITING, episode.blocked - 1
    else:
        k = widened(pair.channel)
        episode.current, before_w = (
            action_of(world.layout, k, widened(pair.option)),
            held_w(world, k),
        )
        _take_off(world, slot, False)
        episode.lifted_w = before_w - held_w(world, k)


@helper
def advance(world: World, data: NetworkData, pause: bool) -> None:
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
            if has_batteries(world.rules):
                time_s = run_batteries(world, time_s)
            ledger.note_time(world, time_s - episode.time_s)
            episode.time_s = time_s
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
            _change(world, data)
        elif episode.next_arrival_s <= time_s:
            episode.request = admit_arrival(world, data)
        else:
            offer_review(world)
    update_mask(world)


@helper
def take_step(world: World, data: NetworkData, action: int) -> float:
    """For planners: one whole step with nothing observed. Returns its energy."""
    decide(world, action)
    advance(world, data, False)
    return ledger.step_energy_j(world)
