"""What a served pair sends, what that costs, and whether it gets through.

All follow from its share, its level and its links, so none of them is stored.
"""

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import placement_of
from escc_env.engine.levels import outage_price_w
from escc_env.engine.state import NONE, World, links_on, truth_of, widened
from escc_env.physics.cost import node_costs
from escc_env.physics.levels import capacity_mbps, falls_short, powers_at
from escc_env.physics.relaying import DIRECT, snr_reached
from escc_env.support.aliases import Record


@inline
def sent_powers(world: World, slot: int) -> tuple[float, float]:
    """The watts of the source and of the relay."""
    pair = world.pairs[slot]
    links, curve = links_on(world, slot, widened(pair.channel)), world.curves[slot]
    return powers_at(world.rules, links, widened(pair.option), curve, widened(pair.level))


@inline
def costs_of(world: World, slot: int) -> tuple[float, float]:
    """The watts that the source and the relay count for."""
    pair, curve = world.pairs[slot], world.curves[slot]
    if world.rules.has_levels or (pair.option != DIRECT and curve.snr > curve.knee):
        return node_costs(world.rules, curve, sent_powers(world, slot))
    # This saves loading the links.
    relay_w = 0.0 if pair.option == DIRECT else world.relays[pair.option - 1].slope * curve.snr
    return node_costs(world.rules, curve, (0.0, relay_w))


@inline
def newcomer_sends(world: World, k: int, option: int, level: int) -> tuple[float, float]:
    """What the pair on offer would send, after it has been tried on this channel."""
    links, curve = links_on(world, world.episode.request, k), world.work[world.channels[k].count]
    return powers_at(world.rules, links, option, curve, level)


@inline
def newcomer_costs(world: World, k: int, option: int, level: int) -> tuple[float, float]:
    """The same, for what its source and its relay would count for."""
    curve = world.work[world.channels[k].count]
    return node_costs(world.rules, curve, newcomer_sends(world, k, option, level))


@inline
def newcomer_spare(world: World, k: int, option: int, level: int) -> float:
    """The same, for the SNR that it would reach on the known links over the one that it needs."""
    links, curve = links_on(world, world.episode.request, k), world.work[world.channels[k].count]
    sent_w = newcomer_sends(world, k, option, level)
    return float(snr_reached(world.rules, links, option, sent_w) / curve.snr)


@inline
def reached_on(world: World, slot: int, sent_w: tuple[float, float]) -> float:
    """The SNR of a served pair that sends these watts. Pass `truth_of(world)` for the true one."""
    pair = world.pairs[slot]
    links = links_on(world, slot, widened(pair.channel))
    return snr_reached(world.rules, links, widened(pair.option), sent_w)


@inline
def known_capacity_mbps(world: World, slot: int) -> float:
    pair, reached = world.pairs[slot], reached_on(world, slot, sent_powers(world, slot))
    return capacity_mbps(world.curves[slot], world.channels[pair.channel].bandwidth, reached)


@only_with("has_levels")
def fails_with(world: World, slot: int, k: int, option: int, curve: Record) -> bool:
    """Whether the true links would leave a pair in outage, with this placement and share."""
    truth, level = truth_of(world), widened(world.pairs[slot].level)
    sent_w = powers_at(world.rules, links_on(world, slot, k), option, curve, level)
    reached = snr_reached(world.rules, links_on(truth, slot, k), option, sent_w)
    return falls_short(reached, curve.snr)


@inline
def in_outage(world: World, slot: int) -> bool:
    if not world.rules.has_levels:
        return False
    pair = world.pairs[slot]
    return fails_with(world, slot, widened(pair.channel), widened(pair.option), world.curves[slot])


@only_with("has_levels")
def true_outage_price_w(world: World, slot: int) -> float:
    """What a served pair costs beside its powers."""
    truth, k = truth_of(world), widened(world.pairs[slot].channel)
    reached = reached_on(truth, slot, sent_powers(world, slot))
    return outage_price_w(world, k, world.curves[slot], reached)


@inline
def lifted_in_outage(world: World) -> bool:
    """Whether a pair under review would be in outage, had it not been lifted off."""
    k, option = placement_of(world.layout, widened(world.episode.current))
    if k == NONE or not world.rules.has_levels:
        return False
    slot = widened(world.episode.request)
    return fails_with(world, slot, k, option, world.curves[slot])


@helper
def channel_cost_w(world: World, k: int) -> float:
    """What a channel's pairs count for, outage apart."""
    if not world.rules.has_levels:
        return float(world.channels[k].power_w)
    cost_w, slot = 0.0, widened(world.channels[k].first)
    while slot != NONE:
        source_w, relay_w = costs_of(world, slot)
        cost_w, slot = cost_w + source_w + relay_w, widened(world.pairs[slot].next)
    return cost_w
