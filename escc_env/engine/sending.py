"""What a served pair sends, what that costs, and whether it gets through.

All follow from its share, its level and its links, so none of them is stored.
"""

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import placement_of
from escc_env.engine.state import NONE, World, links_on, truth_of, widened
from escc_env.physics.cost import node_costs
from escc_env.physics.levels import falls_short, powers_at, snr_reached
from escc_env.physics.radio import DIRECT


@inline
def sent_powers(world: World, slot: int) -> tuple[float, float]:
    """The watts of the source and of the relay."""
    pair = world.pairs[slot]
    links, snr = links_on(world, slot, widened(pair.channel)), world.curves[slot].snr
    return powers_at(world.rules, links, widened(pair.option), snr, widened(pair.level))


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
    """What the pair on offer would send, after `added_power` has tried it on this channel."""
    links, curve = links_on(world, world.episode.request, k), world.work[world.channels[k].count]
    return powers_at(world.rules, links, option, curve.snr, level)


@inline
def newcomer_costs(world: World, k: int, option: int, level: int) -> tuple[float, float]:
    """The same, for what its source and its relay would count for."""
    curve = world.work[world.channels[k].count]
    return node_costs(world.rules, curve, newcomer_sends(world, k, option, level))


@inline
def fails_at(world: World, slot: int, sent_w: tuple[float, float]) -> bool:
    """Whether the true links leave the pair in outage as it sends these watts."""
    pair, truth = world.pairs[slot], truth_of(world)
    links = links_on(truth, slot, widened(pair.channel))
    return falls_short(snr_reached(links, widened(pair.option), sent_w), world.curves[slot].snr)


@only_with("has_levels")
def _fails(world: World, slot: int) -> bool:
    return fails_at(world, slot, sent_powers(world, slot))


@inline
def in_outage(world: World, slot: int) -> bool:
    return bool(world.rules.has_levels and _fails(world, slot))


@only_with("has_levels")
def _lifted_fails(world: World) -> bool:
    k, option = placement_of(world.layout, widened(world.episode.current))
    if k == NONE:
        return False
    slot, truth = widened(world.episode.request), truth_of(world)
    snr, level = world.curves[slot].snr, widened(world.pairs[slot].level)
    sent_w = powers_at(world.rules, links_on(world, slot, k), option, snr, level)
    return falls_short(snr_reached(links_on(truth, slot, k), option, sent_w), snr)


@inline
def lifted_in_outage(world: World) -> bool:
    """Whether a pair under review would be in outage, had it not been lifted off."""
    return bool(world.rules.has_levels and _lifted_fails(world))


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
