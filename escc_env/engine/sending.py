"""What a served pair sends, what that costs, and whether it gets through.

All follow from its share, its level and its links, so none of them is stored.
"""

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import placement_of
from escc_env.engine.channel_cost import gather
from escc_env.engine.levels import outage_price_w, reached_among
from escc_env.engine.state import NONE, World, links_on, truth_of, widened
from escc_env.physics.cost import node_costs
from escc_env.physics.interference import least_sent, placed, sends_least_at_once
from escc_env.physics.levels import capacity_mbps, falls_short, powers_at
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Record


@inline
def _sends(world: World, k: int, curve: Record, level: int) -> tuple[float, float]:
    if sends_least_at_once(world.rules):
        return least_sent(curve)
    slot, option = placed(curve)
    return powers_at(world.rules, links_on(world, slot, k), option, curve, level)


@inline
def _gather_heard(world: World, k: int) -> int:
    return gather(world, k) if world.rules.interference else 0


@inline
def sent_powers(world: World, slot: int) -> tuple[float, float]:
    """The watts of the source and of the relay."""
    pair = world.pairs[slot]
    return _sends(world, widened(pair.channel), world.curves[slot], widened(pair.level))


@inline
def costs_of(world: World, slot: int) -> tuple[float, float]:
    """The watts that the source and the relay count for."""
    pair, curve = world.pairs[slot], world.curves[slot]
    past_the_knee = pair.option != DIRECT and curve.snr > curve.knee
    if world.rules.has_levels or world.rules.interference or past_the_knee:
        return node_costs(world.rules, curve, sent_powers(world, slot))
    # This saves loading the links.
    relay_w = 0.0 if pair.option == DIRECT else world.relays[pair.option - 1].slope * curve.snr
    return node_costs(world.rules, curve, (0.0, relay_w))


@inline
def _newcomer_sends(world: World, k: int, level: int) -> tuple[float, float]:
    """What the pair on offer would send, after it has been tried on this channel."""
    return _sends(world, k, world.work[world.channels[k].count], level)


@inline
def newcomer_costs(world: World, k: int, level: int) -> tuple[float, float]:
    """The same, for what its source and its relay would count for."""
    curve = world.work[world.channels[k].count]
    return node_costs(world.rules, curve, _newcomer_sends(world, k, level))


@inline
def newcomer_spare(world: World, k: int, level: int) -> float:
    """The same, for the SNR that it would reach on the known links over the one that it needs."""
    count = widened(world.channels[k].count)
    reached = reached_among(world, k, count, world.work[count], _newcomer_sends(world, k, level))
    return float(reached / world.work[count].snr)


@inline
def reached_on(world: World, slot: int, sent_w: tuple[float, float]) -> float:
    """The SNR of a served pair that sends these watts. Pass `truth_of(world)` for the true one."""
    k = widened(world.pairs[slot].channel)
    return reached_among(world, k, _gather_heard(world, k), world.curves[slot], sent_w)


@inline
def known_capacity_mbps(world: World, slot: int) -> float:
    if sends_least_at_once(world.rules):
        return float(world.pairs[slot].rate_mbps)
    pair, reached = world.pairs[slot], reached_on(world, slot, sent_powers(world, slot))
    return capacity_mbps(world.curves[slot], world.channels[pair.channel].bandwidth, reached)


@only_with("has_levels")
def fails_with(world: World, k: int, count: int, curve: Record) -> bool:
    """Whether the true links would leave a pair in outage on this curve, among the scratch ones."""
    sent_w = _sends(world, k, curve, widened(world.pairs[curve.slot].level))
    return falls_short(reached_among(truth_of(world), k, count, curve, sent_w), curve.snr)


@inline
def in_outage(world: World, slot: int) -> bool:
    if not world.rules.has_levels:
        return False
    k = widened(world.pairs[slot].channel)
    return fails_with(world, k, _gather_heard(world, k), world.curves[slot])


@only_with("has_levels")
def true_outage_price_w(world: World, slot: int) -> float:
    """What a served pair costs beside its powers."""
    truth, k = truth_of(world), widened(world.pairs[slot].channel)
    reached = reached_on(truth, slot, sent_powers(world, slot))
    return outage_price_w(world, k, world.curves[slot], reached)


@inline
def lifted_in_outage(world: World) -> bool:
    """Whether a pair under review would be in outage, had it not been lifted off."""
    k = placement_of(world.layout, widened(world.episode.current))[0]
    if k == NONE or not world.rules.has_levels:
        return False
    return fails_with(world, k, _gather_heard(world, k), world.curves[world.episode.request])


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
