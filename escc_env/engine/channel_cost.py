"""What a channel costs, and would cost after a change. Whatever weighs a choice asks here.

A change is tried on copies of the channel's curves in `world.work`, and `channel.py` keeps it.

The *plan* is the least power that would serve all of a channel's pairs. Without levels they send
just that. With levels the plan knows no cap, and only the masks and observations show it:
`levels.py` then works out the shares that the pairs get.

Under interference every share is 1, and `survey.py` has tried each placement of the pair on offer.
"""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import NONE, action_of, at_level
from escc_env.engine.levels import known_cost_w, scratch_cost_w, share_at_levels
from escc_env.engine.state import ADDED, HEARD, SENT, World, air_of, is_legal, links_on, widened
from escc_env.physics.cost import cost_on, describe_pair, floor_on_added, pair_cost
from escc_env.physics.interference import (
    FIRST,
    SECOND,
    counted_per_half,
    gain_between,
    placed,
    send_at_once,
    sends_least_at_once,
    set_least,
)
from escc_env.physics.levels import give_share
from escc_env.physics.radio import LN2, expm1
from escc_env.physics.relaying import DIRECT, least_slope
from escc_env.physics.sharing import keep_shares, share_optimally
from escc_env.support.aliases import Array, Record


@inline
def gather(world: World, k: int) -> int:
    """Copy the channel's curves to the scratch space in arrival order, and count them."""
    count, slot = 0, world.channels[k].first
    while slot != NONE:
        world.work[count] = world.curves[slot]
        count, slot = count + 1, world.pairs[slot].next
    return count


@inline
def describe_on(world: World, curve: Record, slot: int, k: int, option: int) -> None:
    """Describe what a pair would cost with this option on this channel."""
    rate, width = world.pairs[slot].rate_mbps, world.channels[k].bandwidth
    describe_pair(curve, rate, links_on(world, slot, k), option, world.rules, width)
    curve.slot = slot


@only_with("interference")
def _reuse(world: World, k: int, count: int) -> float:
    """With levels, the plan is what each pair would need alone."""
    width, power_w = world.channels[k].bandwidth, 0.0
    if not world.rules.has_levels:
        return send_at_once(air_of(world), k, world.work, count, width)
    for i in range(count):
        give_share(world.work[i], 1.0, width)
        power_w += cost_on(world.work[i], width)
    return power_w


@inline
def share_by_rule(world: World, k: int, count: int) -> float:
    """The power of the scratch curves under the sharing rule in force."""
    if world.rules.interference:
        return _reuse(world, k, count)
    if world.rules.time_sharing_is_paper:
        return keep_shares(world.work, count, world.channels[k].bandwidth)
    return share_optimally(world.work, count, world.channels[k].bandwidth)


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
    """A channel's cost on the known links, with the prices of any outage that they show."""
    return scratch_cost_w(world, k, gather(world, k), NONE, DIRECT, 0)


@inline
def blocked_w(world: World, slot: int) -> float:
    """What a pair costs while it is blocked."""
    return float(world.rules.blocking_w + world.rules.shortfall_j * world.pairs[slot].rate_mbps)


@inline
def outruns_plan(rules: Record) -> bool:
    """Whether pairs may well want more than they can get, so that the plan says little."""
    return bool(rules.shortfall_j > 0.0 or (rules.interference and rules.has_levels))


@inline
def held_w(world: World, k: int) -> float:
    """What a channel can be expected to go on costing."""
    if outruns_plan(world.rules):
        return cost_at_levels(world, k)
    return float(world.channels[k].power_w)


@only_with("has_levels")
def try_level(world: World, k: int, option: int, level: int, tried: bool) -> float:
    """`cost_at_levels` with the pair on offer added.

    If this placement was just `tried` at another margin, the shares are known already.
    """
    slot, count = widened(world.episode.request), widened(world.channels[k].count) + 1
    if world.rules.levels_are_watts or not tried:
        share_at_levels(world, k, _gather_with(world, slot, k, option), slot, option, level)
    return scratch_cost_w(world, k, count, slot, option, level)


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
    before_w -= known_cost_w(world, k, count, own, widened(pair.option), widened(pair.level))
    return float(before_w - scratch_cost_w(world, k, count, NONE, DIRECT, 0))


@inline
def mean_heard(world: World, k: int, option: int) -> float:
    """The interference over the noise that the pair on offer would meet, over the two halves."""
    return float(
        0.5 * (world.survey[k, HEARD + FIRST, option] + world.survey[k, HEARD + SECOND, option])
    )


@only_with("interference")
def _added_as_surveyed(world: World, k: int, option: int) -> float:
    """With levels it is a guide: what the pair would need against what the others send now."""
    rows, curve = world.survey[k], world.work[world.channels[k].count]
    describe_on(world, curve, widened(world.episode.request), k, option)
    give_share(curve, 1.0, world.channels[k].bandwidth)
    if world.rules.has_levels:
        curve.slope *= 1.0 + mean_heard(world, k, option)
        return pair_cost(curve, curve.snr)
    set_least(curve, rows[SENT + FIRST, option], rows[SENT + SECOND, option])
    return float(rows[ADDED, option])


@helper
def added_power(world: World, k: int, option: int) -> float:
    """What the plan would rise by if the pair on offer took this legal option."""
    if world.rules.interference:
        return _added_as_surveyed(world, k, option)
    return float(try_join(world, world.episode.request, k, option) - world.channels[k].power_w)


@inline
def newcomer_power(world: World, k: int) -> float:
    """The newcomer's own part of the latest `added_power` on this channel."""
    curve = world.work[world.channels[k].count]
    return pair_cost(curve, curve.snr)


@inline
def planned_cost(world: World, slot: int) -> float:
    """A served pair's part of its channel's plan."""
    curve = world.curves[slot]
    return pair_cost(curve, curve.snr)


@inline
def floor_alone(world: World, option: int, slope: float, load: float) -> float:
    """No more than a pair of this slope and load costs on an empty channel."""
    return floor_on_added(world.rules, slope, load, option, 0.0)


@only_with("interference")
def _cost_unheard(world: World, k: int, curve: Record) -> float:
    air, pair, watts = air_of(world), placed(curve), 0.0
    for half in range(2):
        watts += expm1(curve.demand / world.channels[k].bandwidth) / gain_between(
            air, k, half, pair, pair
        )
    return float(watts * counted_per_half(pair[1], curve.airtime > 0.0) + curve.steady_w)


@inline
def cost_alone(world: World, k: int, curve: Record) -> float:
    """What the pair of this curve would cost with the channel to itself."""
    if sends_least_at_once(world.rules):
        return _cost_unheard(world, k, curve)
    return cost_on(curve, world.channels[k].bandwidth)


@inline
def load_on(world: World, k: int) -> float:
    """The rate of the pair on offer, times ln 2, over a channel's bandwidth."""
    return float(world.pairs[world.episode.request].rate_mbps * LN2 / world.channels[k].bandwidth)


@inline
def added_floor(world: World, k: int, option: int, slope: float, load: float) -> float:
    """No more than `added_power`, and far quicker, from the option's slope and `load_on`."""
    if sends_least_at_once(world.rules):
        return float(world.survey[k, ADDED, option])
    others_w = 0.0 if world.rules.interference else world.channels[k].transmit_w
    return floor_on_added(world.rules, slope, load, option, others_w)


@inline
def floor_at_levels(
    world: World, k: int, option: int, before_w: float, margin: float, most_w: float
) -> float:
    """No more than a placement adds. Either some pair is then in outage, or all get through.

    If all do, the newcomer sends at least what it would need alone, with its sure margin.
    The others then send no less than before, though they may radiate less.
    """
    rules, slot = world.rules, world.episode.request
    load, slope = load_on(world, k), least_slope(rules, links_on(world, slot, k), option)
    own_w = floor_alone(world, option, slope, load)
    if rules.objective_is_radiated or world.episode.reconfigurations:
        return float(min(own_w, rules.blocking_power_w) - before_w)
    own_w = max(own_w, min(floor_alone(world, option, slope * margin, load), most_w))
    return float(min(own_w, rules.blocking_power_w - before_w))


@helper
def fill_added_powers(world: World, out: Array) -> None:
    """What each action adds to the cost on the known links; infinite where it is illegal."""
    layout, has_levels = world.layout, world.rules.has_levels
    slot = widened(world.episode.request)
    refused_w = 0.0 if slot == NONE else blocked_w(world, slot)
    for action in range(len(out)):
        out[action] = refused_w if world.mask[action] else math.inf
    for k in range(layout.channels):
        before_w = cost_at_levels(world, k) if has_levels else 0.0
        for option in range(layout.options):
            for level in range(layout.levels if is_legal(world, k, option) else 0):
                out[at_level(layout, action_of(layout, k, option), level)] = (
                    try_level(world, k, option, level, level > 0) - before_w
                    if has_levels
                    else added_power(world, k, option)
                )
