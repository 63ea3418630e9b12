"""A channel's shares and cost under levels of power, worked out on the scratch curves.

Each function takes a `slot` that is tried with this `option` and `level`, or NONE. The other pairs
are as they stand.
"""

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.state import World, air_of, links_on, widened
from escc_env.physics.cost import CostRules, describe_pair, node_costs
from escc_env.physics.interference import FIRST, SECOND, placed, set_sent, sinr_reached
from escc_env.physics.levels import (
    capacity_mbps,
    falls_short,
    give_share,
    need_mhz,
    powers_at,
    share_by_need,
)
from escc_env.physics.relaying import snr_reached
from escc_env.physics.sharing import keep_shares
from escc_env.support.aliases import Record


@inline
def _choice(world: World, own: int, slot: int, option: int, level: int) -> tuple[int, int]:
    pair = world.pairs[own]
    return (option, level) if own == slot else (widened(pair.option), widened(pair.level))


@inline
def _swap(world: World, a: int, b: int) -> None:
    work, spare = world.work, len(world.work) - 1
    work[spare] = work[a]
    work[a] = work[b]
    work[b] = work[spare]


@inline
def _goes_before(world: World, a: Record, b: Record) -> bool:
    if a.least_mhz != b.least_mhz:
        return bool(a.least_mhz < b.least_mhz)
    return bool(world.pairs[a.slot].rank < world.pairs[b.slot].rank)


@inline
def _note_need(world: World, k: int, curve: Record, option: int, level: int) -> None:
    rules, slot = world.rules, widened(curve.slot)
    links, each_w = links_on(world, slot, k), float(rules.level_values[level])
    if rules.levels_are_watts:
        curve.least_mhz = need_mhz(curve, snr_reached(rules, links, option, (each_w, each_w)))
        return
    cap_w, rate = rules.max_power_w, world.pairs[slot].rate_mbps
    capped = CostRules(cap_w, rules.source_w, rules.relay_w, rules.objective_is_radiated)
    describe_pair(curve, rate, links, option, capped, world.channels[k].bandwidth)


@only_with("has_levels")
def share_at_levels(world: World, k: int, count: int, slot: int, option: int, level: int) -> None:
    """Set the shares of the first `count` scratch curves. It reorders them, with `slot` last."""
    rules, work, width = world.rules, world.work, world.channels[k].bandwidth
    if rules.interference:
        for i in range(count):
            each_w = rules.level_values[
                _choice(world, widened(work[i].slot), slot, option, level)[1]
            ]
            give_share(work[i], 1.0, width)
            set_sent(work[i], FIRST, each_w)
            set_sent(work[i], SECOND, each_w)
    elif rules.time_sharing_is_paper:
        keep_shares(work, count, width)
    else:
        for i in range(count):
            its_option, its_level = _choice(world, widened(work[i].slot), slot, option, level)
            _note_need(world, k, work[i], its_option, its_level)
            at = i
            while at > 0 and _goes_before(world, work[at], work[at - 1]):
                _swap(world, at, at - 1)
                at -= 1
        share_by_need(work, count, width, rules.levels_are_watts)
    for i in range(count - 1):
        if work[i].slot == slot:
            _swap(world, i, count - 1)


@inline
def outage_price_w(world: World, k: int, curve: Record, reached: float) -> float:
    """The prices of outage and of shortfall, if this SNR is too little for the curve's share."""
    rules = world.rules
    if not falls_short(reached, curve.snr):
        return 0.0
    if rules.shortfall_j == 0.0:
        return float(rules.blocking_w)
    carried_mbps = capacity_mbps(curve, world.channels[k].bandwidth, reached)
    short_mbps = max(world.pairs[curve.slot].rate_mbps - carried_mbps, 0.0)
    return float(rules.blocking_w + rules.shortfall_j * short_mbps)


@inline
def reached_among(
    world: World, k: int, count: int, curve: Record, sent_w: tuple[float, float]
) -> float:
    """The SNR of a pair that sends these watts. Under interference it hears the scratch curves."""
    rules, (slot, option) = world.rules, placed(curve)
    if rules.interference:
        return sinr_reached(rules, air_of(world), k, world.work, count, (slot, option), sent_w[0])
    return snr_reached(rules, links_on(world, slot, k), option, sent_w)


@inline
def known_cost_w(world: World, k: int, count: int, curve: Record, option: int, level: int) -> float:
    """What one pair counts for, with the prices of falling short on its known links."""
    links = links_on(world, widened(curve.slot), k)
    sent_w = powers_at(world.rules, links, option, curve, level)
    source_w, relay_w = node_costs(world.rules, curve, sent_w)
    reached = reached_among(world, k, count, curve, sent_w)
    return float(source_w + relay_w + outage_price_w(world, k, curve, reached))


@only_with("has_levels")
def scratch_cost_w(world: World, k: int, count: int, slot: int, option: int, level: int) -> float:
    """The sum of `known_cost_w`, once the shares are set."""
    cost_w = 0.0
    for i in range(count):
        its_option, its_level = _choice(world, widened(world.work[i].slot), slot, option, level)
        cost_w += known_cost_w(world, k, count, world.work[i], its_option, its_level)
    return cost_w
