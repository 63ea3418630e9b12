"""Joining and leaving one channel: Algorithms 3 and 4, under either sharing rule."""

import math

from escc_env.columns import BANDWIDTH_UNIT_MHZ, ChannelColumn
from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.compiling.intrinsics import prefetch
from escc_env.engine.channel_cost import (
    cost_at_levels,
    describe_on,
    gather,
    share_by_rule,
    try_join,
)
from escc_env.engine.levels import scratch_cost_w, share_at_levels
from escc_env.engine.sending import costs_of
from escc_env.engine.state import NONE, SERVED, World, is_tallied, links_on, widened
from escc_env.physics.cost import may_gain_from, pair_cost, share_price
from escc_env.physics.interference import sent_in, set_sent
from escc_env.physics.radio import radiated_power, transmit_power
from escc_env.physics.relaying import DIRECT, slope_through, split_power


@inline
def describe_channel(world: World, k: int, demand_mhz: float, price_w: float, relayed: int) -> None:
    """The values before their logarithms. An empty channel's load columns come out as 0."""
    channel, row = world.channels[k], world.channel_rows[k]
    per_mhz, busy = 1.0 / channel.bandwidth, channel.count > 0
    row[ChannelColumn.OPEN.value] = 1.0
    row[ChannelColumn.BANDWIDTH.value] = channel.bandwidth * (1.0 / BANDWIDTH_UNIT_MHZ)
    row[ChannelColumn.PAIRS.value] = 1.0 + channel.count
    row[ChannelColumn.RELAYED.value] = relayed / max(channel.count, 1)
    row[ChannelColumn.POWER.value] = channel.power_w if busy else 1.0
    row[ChannelColumn.PRICE.value] = price_w if busy else 1.0
    row[ChannelColumn.LOAD.value] = demand_mhz * per_mhz if busy else 1.0
    row[ChannelColumn.ROOM.value] = max(channel.room_mhz * per_mhz, 0.0)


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
        if is_tallied(world, widened(slot)):
            world.tallies[pair.rank].spent_j += (source_w + relay_w) * elapsed
            world.tallies[pair.rank].served_s += elapsed
        slot = pair.next


@inline
def _take_relay(world: World, slot: int, k: int, option: int) -> None:
    relay, links = world.relays[option - 1], links_on(world, slot, k)
    relay.holder, relay.slope = slot, split_power(links, option, 1.0, math.inf)[1]


@only_with("has_levels")
def _settle_levels(world: World, k: int, count: int) -> None:
    share_at_levels(world, k, count, NONE, DIRECT, 0)
    for i in range(count):
        kept = world.curves[world.work[i].slot]
        kept.share, kept.snr = world.work[i].share, world.work[i].snr
        for half in range(2 if world.rules.interference else 0):
            set_sent(kept, half, sent_in(world.work[i], half))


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
    if world.rules.interference:  # time has no price, and a newcomer gets all of it
        channel.room_mhz = price = channel.bandwidth
    describe_channel(world, k, demand, price / channel.bandwidth, relayed)
    if world.rules.has_levels:
        _settle_levels(world, k, count)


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
    world.episode.served_mbps += pair.rate_mbps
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
        slope = slope_through(links, option - 1)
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
    world.episode.served_mbps -= pair.rate_mbps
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
