"""How an episode advances from one decision to the next."""

from escc_env.compiling.decorators import helper, inline
from escc_env.core.channel import join, leave
from escc_env.core.channel_rows import describe_channel
from escc_env.core.mask import update_mask
from escc_env.core.state import BLOCKED, NONE, SERVED, VACANT, WAITING, Source, World
from escc_env.core.timeline import (
    admit_arrival,
    apply_changes,
    lay_out,
    next_departure_s,
    pop_departure,
)


@inline
def _begin_step(world: World) -> None:
    episode = world.episode
    episode.step_transmit_j = episode.step_blocking_j = episode.step_radiated_j = 0.0
    episode.step_start_s = episode.time_s
    episode.step_invalid = episode.step_blocked = episode.step_handed = False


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
    episode.reconfigurations = episode.moved_pairs = 0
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
        channel.power_w = channel.transmit_w = channel.radiated_w = channel.metered_s = 0.0
        describe_channel(world, k, 0.0, 0.0, 0)


@inline
def fall_back(world: World, action: int) -> int:
    """Direct on the same channel if that is legal, else the lowest legal action."""
    direct = action - action % len(world.need_mhz)
    if world.mask[direct]:
        return direct
    lowest = 0
    while not world.mask[lowest]:
        lowest += 1
    return lowest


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
    world.pairs[slot].placed_s = episode.time_s
    if action == len(world.mask) - 1:
        world.pairs[slot].status = BLOCKED
        episode.blocked += 1
        episode.step_blocked = True
    else:
        k = action // len(world.need_mhz)
        join(world, slot, k, action - k * len(world.need_mhz))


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


@helper
def _displace(world: World) -> None:
    """Pairs that lost their channel leave by Algorithm 4, and wait to be offered again."""
    while True:
        slot = _earliest(world, SERVED)
        if slot == NONE:
            return
        leave(world, slot)
        world.pairs[slot].status = WAITING
        world.episode.waiting += 1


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
        departure_s = next_departure_s(world)
        time_s = min(
            min(departure_s, episode.next_change_s), min(episode.next_arrival_s, horizon_s)
        )
        if time_s > episode.time_s:
            episode.paused = pause and not episode.paused
            if episode.paused:
                return
            _spend_until(world, time_s)
        if time_s >= horizon_s:
            episode.done = True
            break
        if departure_s <= time_s:
            slot = pop_departure(world)
            if world.pairs[slot].status == SERVED:
                leave(world, slot)
            else:
                episode.blocked -= 1
            world.pairs[slot].status = VACANT
        elif episode.next_change_s <= time_s:
            apply_changes(world, source)
            _displace(world)
        else:
            episode.request = admit_arrival(world, source)
    update_mask(world)
