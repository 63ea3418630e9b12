"""Joining and leaving one channel: Algorithms 3 and 4, under either sharing rule.

A change is tried on copies of the channel's curves in `world.work`, and kept by `settle`.

The *plan* is the least power that would serve all of a channel's pairs. Without levels they send
just that. With levels the plan knows no cap, and only the masks and observations show it:
`levels.py` then works out the shares that the pairs get.
"""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.compiling.intrinsics import prefetch
from escc_env.engine.channel_rows import describe_channel
from escc_env.engine.levels import known_cost_w, scratch_cost_w, share_at_levels
from escc_env.engine.sending import costs_of
from escc_env.engine.state import NONE, SERVED, World, links_on, widened
from escc_env.physics.cost import describe_pair, may_gain_from, pair_cost, share_price
from escc_env.physics.radio import (
    DIRECT,
    radiated_power,
    relayed_slope,
    split_power,
    transmit_power,
)
from escc_env.physics.sharing import keep_shares, share_optimally
from escc_env.support.aliases import Record


@inline
def gather(world: World, k: int) -> int:
    """Copy the channel's curves to the scratch space in arrival order, and count them."""
    count, slot = 0, world.channels[k].first
    while slot != NONE:
        world.work[count] = world.curves[slot]
        count, slot = count + 1, world.pairs[slot].next
    return count


@inline
def meter(world: World, k: int) -> None:
    """Add to each source and relay on the channel what it has spent, before its power changes."""
    channel = world.channels[k]
    elapsed, slot = world.episode.time_s - channel.metered_s, channel.first
    channel.metered_s = world.episode.time_s
    while elapsed > 0.0 and slot != NONE:
        pair = world.pairs[slot]
        source_w, relay_w = costs_of(world, widened(slot))
        pair.source_j += source_w * elapsed
        if pair.option != DIRECT:
            world.relays[pair.option - 1].spent_j += relay_w * elapsed
        slot = pair.next


@inline
def _take_relay(world: World, slot: int, k: int, option: int) -> None:
    relay, links = world.relays[option - 1], links_on(world, slot, k)
    relay.holder, relay.slope = slot, split_power(links, option, 1.0, math.inf)[1]


@inline
def describe_on(world: World, curve: Record, slot: int, k: int, option: int) -> None:
    """Describe what a pair would cost with this option on this channel."""
    rate, width = world.pairs[slot].rate_mbps, world.channels[k].bandwidth
    describe_pair(curve, rate, links_on(world, slot, k), option, world.rules, width)
    curve.slot = slot


@inline
def share_by_rule(world: World, k: int, count: int) -> float:
    """The power of the scratch curves under the sharing rule in force."""
    if world.rules.time_sharing_is_paper:
        return keep_shares(world.work, count, world.channels[k].bandwidth)
    return share_optimally(world.work, count, world.channels[k].bandwidth)


@only_with("has_levels")
def _settle_levels(world: World, k: int, count: int) -> None:
    share_at_levels(world, k, count, NONE, DIRECT, 0)
    for i in range(count):
        kept = world.curves[world.work[i].slot]
        kept.share, kept.snr = world.work[i].share, world.work[i].snr


@inline
def settle(world: World, k: int) -> None:
    """Keep the scratch curves, and bring the channel's totals up to date."""
    channel = world.channels[k]
    power = transmit = radiated = least = demand = price = tightest = 0.0
    count, relayed, slot = 0, 0, channel.first
    while slot != NONE:
        curve = world.work[count]
        world.curves[slot] = curve
        power += pair_cost(curve, curve.snr)
        transmit += transmit_power(curve, curve.snr)
        radiated += radiated_power(curve)
        least += curve.least_mhz
        demand += curve.demand
        inverse = 1.0 / curve.share
        price += share_price(curve, inverse, channel.bandwidth)
        tightest = max(tightest, curve.least_mhz * inverse)
        relayed += widened(curve.transmitters) - 1
        count, slot = count + 1, world.pairs[slot].next
    channel.count, channel.power_w, channel.radiated_w = count, power, radiated
    channel.transmit_w, channel.room_mhz = transmit, channel.bandwidth - least
    channel.relayed = relayed
    if world.rules.time_sharing_is_paper:
        portion = channel.bandwidth / (count + 1)
        channel.room_mhz = portion if tightest <= portion * count else 0.0
    describe_channel(world, k, demand, price / channel.bandwidth, relayed)
    if world.rules.has_levels:
        _settle_levels(world, k, count)


@inline
def _gather_with(world: World, slot: int, k: int, option: int) -> int:
    """`gather`, with one more pair, which comes last.

    The shares set here are lines 4 and 7 of Algorithm 3; optimal sharing overwrites them.
    """
    count, work = gather(world, k), world.work
    if world.rules.time_sharing_is_paper:
        for i in range(count):
            work[i].share *= count / (count + 1)
        work[count].share = 1.0 / (count + 1)
    describe_on(world, work[count], slot, k, option)
    return count + 1


@inline
def try_join(world: World, slot: int, k: int, option: int) -> float:
    """The channel's planned power with this pair added."""
    return share_by_rule(world, k, _gather_with(world, slot, k, option))


@inline
def cost_at_levels(world: World, k: int) -> float:
    """A channel's cost on the known links, with the price of any outage that they show."""
    return scratch_cost_w(world, k, gather(world, k), NONE, DIRECT, 0)


@only_with("has_levels")
def try_level(world: World, k: int, option: int, level: int, tried: bool) -> float:
    """`cost_at_levels` with the pair on offer added.

    If this placement was just `tried` at another margin, the shares are known already.
    """
    slot, count = widened(world.episode.request), widened(world.channels[k].count) + 1
    if world.rules.levels_are_watts or not tried:
        share_at_levels(world, k, _gather_with(world, slot, k, option), slot, option, level)
    return scratch_cost_w(world, k, count, slot, option, level)


@inline
def link_in(world: World, slot: int, k: int, option: int) -> int:
    """Enter a pair in the channel's list and take its relay. Returns its place in the list."""
    pairs, pair = world.pairs, world.pairs[slot]
    place, previous, following = 0, NONE, world.channels[k].first
    while following != NONE and pairs[following].rank < pair.rank:
        place, previous, following = place + 1, following, pairs[following].next
    if previous == NONE:
        world.channels[k].first = slot
    else:
        pairs[previous].next = slot
    pair.next, pair.status, pair.channel, pair.option = following, SERVED, k, option
    pair.earlier_option = NONE
    if option != DIRECT:
        _take_relay(world, slot, k, option)
    return place


@inline
def join(world: World, slot: int, k: int, option: int) -> None:
    """Serve a pair. The mask has shown that it fits."""
    meter(world, k)
    try_join(world, slot, k, option)
    last = world.channels[k].count
    place = link_in(world, slot, k, option)
    if place < last:  # a displaced pair goes back to its place in arrival order
        world.curves[slot] = world.work[last]
        for i in range(last, place, -1):
            world.work[i] = world.work[i - 1]
        world.work[place] = world.curves[slot]
    settle(world, k)


@inline
def _fetch_for_handover(world: World, k: int, option: int) -> None:
    """In a large batch these links are far out of the cache. They load while the shares are set."""
    slot = world.channels[k].first
    while slot != NONE:
        start = widened(links_on(world, slot, k).ctypes.data)
        prefetch(start)
        prefetch(start + 2 * option * world.links.itemsize)
        slot = world.pairs[slot].next


@only_with("has_levels")
def _gains_at_levels(world: World, slot: int, place: int, k: int, option: int) -> bool:
    before_w = cost_at_levels(world, k) if world.channels[k].power_w < math.inf else math.inf
    count, level = gather(world, k), widened(world.pairs[slot].level)
    describe_on(world, world.work[place], slot, k, option)
    share_at_levels(world, k, count, slot, option, level)
    return scratch_cost_w(world, k, count, slot, option, level) < before_w * (1.0 - 1e-9)


@inline
def _hand_over(world: World, k: int, option: int) -> None:
    """Algorithm 4, lines 5 to 14: the first pair for which the freed relay pays takes it."""
    channel = world.channels[k]
    place, slot = 0, channel.first
    while slot != NONE:
        pair, links, cap_w = world.pairs[slot], links_on(world, slot, k), world.rules.cap_w
        slope = relayed_slope(links[0], links[2 * option - 1], links[2 * option])
        if world.rules.has_levels:  # the plan need then only fit
            may_gain, limit_w = _gains_at_levels(world, widened(slot), place, k, option), math.inf
        else:
            may_gain = may_gain_from(world.curves[slot], slope, cap_w)
            limit_w = channel.power_w * (1.0 - 1e-11)
        if may_gain and (world.rules.unconstrained or world.pair_open[slot, k]):
            count = gather(world, k)
            describe_on(world, world.work[place], widened(slot), k, option)
            if share_by_rule(world, k, count) < limit_w:
                if pair.option != DIRECT:
                    world.relays[pair.option - 1].holder = NONE
                if pair.earlier_option == NONE:
                    pair.earlier_option = pair.option
                pair.option, world.episode.step_handed = option, True
                _take_relay(world, slot, k, option)
                settle(world, k)
                return
        place, slot = place + 1, pair.next


@helper
def _share_anew(world: World, k: int, count: int) -> None:
    """After a link change the pairs may not fit, and then the channel's power is infinite."""
    fits = share_by_rule(world, k, count) < math.inf
    settle(world, k)
    if not fits:
        world.channels[k].power_w = math.inf


@helper
def refit(world: World, k: int) -> None:
    """Work out a channel's shares and powers again, for links that have changed."""
    count, slot = gather(world, k), world.channels[k].first
    for place in range(count):
        option = widened(world.pairs[slot].option)
        describe_on(world, world.work[place], widened(slot), k, option)
        if option != DIRECT:
            _take_relay(world, widened(slot), k, option)
        slot = world.pairs[slot].next
    _share_anew(world, k, count)


@helper
def leave(world: World, slot: int, handover: bool) -> None:
    """Algorithm 4: take a served pair off its channel."""
    pairs, pair = world.pairs, world.pairs[slot]
    k, option = widened(pair.channel), widened(pair.option)
    if handover and option != DIRECT:
        _fetch_for_handover(world, k, option)
    meter(world, k)
    channel = world.channels[k]
    if channel.first == slot:
        channel.first = pair.next
    else:
        previous = channel.first
        while pairs[previous].next != slot:
            previous = pairs[previous].next
        pairs[previous].next = pair.next
    pair.channel, pair.option = NONE, DIRECT
    count = gather(world, k)
    for i in range(count):
        world.work[i].share += world.curves[slot].share / count
    _share_anew(world, k, count)
    if option != DIRECT:
        relay = world.relays[option - 1]
        relay.holder = NONE
        is_open = world.rules.unconstrained or world.option_open[k, option]
        if handover and is_open and relay.charge_j > 0.0:
            _hand_over(world, k, option)


@helper
def put_back(world: World, slot: int, k: int, option: int) -> None:
    """Undo the latest `leave`, which handed nothing on. Unlike `join`, it restores the shares."""
    place = link_in(world, slot, k, option)
    count = gather(world, k)
    for i in range(count):
        if i != place:
            world.work[i].share -= world.curves[slot].share / (count - 1)
    _share_anew(world, k, count)


@helper
def cost_to_others(world: World, slot: int) -> float:
    """What the other pairs of a served pair's channel would save if it left."""
    k, own, count = widened(world.pairs[slot].channel), world.curves[slot], 0
    channel, pair = world.channels[k], world.pairs[slot]
    before_w = cost_at_levels(world, k) if world.rules.has_levels else channel.power_w
    other = channel.first
    while other != NONE:
        if other != slot:
            world.work[count] = world.curves[other]
            world.work[count].share += own.share / (channel.count - 1)
            count += 1
        other = world.pairs[other].next
    if not world.rules.has_levels:
        return float(before_w - pair_cost(own, own.snr) - share_by_rule(world, k, count))
    share_at_levels(world, k, count, NONE, DIRECT, 0)
    before_w -= known_cost_w(world, k, own, widened(pair.option), widened(pair.level))
    return float(before_w - scratch_cost_w(world, k, count, NONE, DIRECT, 0))


@helper
def added_power(world: World, k: int, option: int) -> float:
    """What the plan would rise by if the pair on offer took this legal option."""
    return float(try_join(world, world.episode.request, k, option) - world.channels[k].power_w)


@inline
def newcomer_power(world: World, k: int) -> float:
    """The newcomer's own part of the latest `added_power` on this channel."""
    curve = world.work[world.channels[k].count]
    return pair_cost(curve, curve.snr)
