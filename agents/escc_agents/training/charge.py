"""What a decision can be expected to cost over the pair's stay."""

import math

from escc_env.lowlevel.compiling import inline, kernel
from escc_env.lowlevel.episodes import (
    SERVED,
    Batch,
    World,
    added_power,
    fall_back,
    gather,
    share_by_rule,
    world_of,
)
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import LN2, NONE, cost_on, relayed_slope, set_curve

TRAITS = 6


@inline
def _overlap_s(mean_s: float, left_s: float) -> float:
    """The mean of an exponential time, cut off at the horizon."""
    return left_s if mean_s == math.inf else -mean_s * math.expm1(-left_s / mean_s)


@inline
def _describe(world: World, stay_s: float, shared_s: float, traits: Array) -> None:
    """Numbers that predict the charge from the request alone, whatever the agent has done."""
    links, rate = world.links[world.episode.request], world.pairs[world.episode.request].rate_mbps
    slope = 1.0 / links[0]
    for j in range(len(world.relays)):
        slope = min(slope, 2.0 * relayed_slope(links[0], links[2 * j + 1], links[2 * j + 2]))
    load = rate * LN2 / world.channels[0].bandwidth
    ceiling = world.rules.blocking_w if world.rules.cap_w < math.inf else math.inf
    best = min(load * slope, ceiling) if slope < math.inf else world.rules.blocking_w
    direct = min(load / links[0], ceiling) if links[0] > 0.0 else world.rules.blocking_w
    traits[0], traits[1] = stay_s * best, stay_s * direct
    traits[2], traits[3] = shared_s * math.sqrt(best), shared_s * math.sqrt(direct)
    traits[4], traits[5] = shared_s * load, shared_s


@kernel
def charge(batch: Batch, actions: Array, stays_s: Array, joules: Array, traits: Array) -> None:
    """Price each environment's action before it is taken. `joules` and `traits` start as zeros.

    The power that the pair would need alone lasts for its stay. What it adds by sharing the
    channel lasts until either side leaves, which on average takes half as long.
    """
    for env in range(len(actions)):
        world = world_of(batch, env, 0)
        if world.episode.request == NONE:
            continue
        mean_stay_s, left_s = stays_s[env], world.rules.horizon_s - world.episode.time_s
        stay_s, shared_s = _overlap_s(mean_stay_s, left_s), _overlap_s(mean_stay_s / 2, left_s)
        _describe(world, stay_s, shared_s, traits[env])
        action = actions[env] if world.mask[actions[env]] else fall_back(world, actions[env])
        if action == len(world.mask) - 1:
            joules[env] = world.rules.blocking_w * stay_s
        else:
            k = action // len(world.need_mhz)
            added = added_power(world, k, action % len(world.need_mhz))
            channel = world.channels[k]
            alone = cost_on(world.work[channel.count], channel.bandwidth)
            joules[env] = alone * stay_s + (added - alone) * shared_s


@kernel
def remember(batch: Batch, actions: Array, before: Array) -> None:
    """Note each present pair's rank and option, as they will be once the actions are taken."""
    for env in range(len(actions)):
        world = world_of(batch, env, 0)
        for slot in range(len(world.pairs)):
            before[env, slot, 0] = NONE
        for slot in world.queue[: world.episode.present]:
            before[env, slot, 0], before[env, slot, 1] = (
                world.pairs[slot].rank,
                world.pairs[slot].option,
            )
        if world.episode.request != NONE:
            action = actions[env] if world.mask[actions[env]] else fall_back(world, actions[env])
            before[env, world.episode.request, 1] = action % len(world.need_mhz)


@kernel
def credit(batch: Batch, before: Array, stays_s: Array, joules: Array) -> None:
    """Take off `joules` what the relays handed over since `remember` can be expected to save."""
    for env in range(len(joules)):
        world = world_of(batch, env, 0)
        mean_stay_s, left_s = stays_s[env], world.rules.horizon_s - world.episode.time_s
        for slot in world.queue[: world.episode.present]:
            if slot >= before.shape[1]:  # the batch has grown, for an arrival
                continue
            pair, old_option = world.pairs[slot], before[env, slot, 1]
            if (
                pair.status != SERVED
                or pair.rank != before[env, slot, 0]
                or pair.option == old_option
            ):
                continue
            k, now = pair.channel, world.curves[slot]
            count, width = gather(world, k), world.channels[k].bandwidth
            place, other = 0, world.channels[k].first
            while other != slot:
                place, other = place + 1, world.pairs[other].next
            old = world.work[place]
            set_curve(old, pair.rate_mbps, world.links[slot], old_option, world.rules.cap_w)
            alone = cost_on(old, width) - cost_on(now, width)
            saved = share_by_rule(world, k, count) - world.channels[k].power_w
            if saved < math.inf:
                joules[env] -= alone * _overlap_s(mean_stay_s, left_s)
                joules[env] -= (saved - alone) * _overlap_s(mean_stay_s / 2, left_s)
