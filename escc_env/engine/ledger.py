"""Reading the meters, and pricing them as the named terms of the cost."""

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.actions import NONE
from escc_env.engine.sending import reached_on, sent_powers
from escc_env.engine.state import BLOCKED, SERVED, World, is_tallied, truth_of
from escc_env.fields.terms import TERMS, Meter
from escc_env.physics.cost import sent_part
from escc_env.physics.levels import capacity_mbps, falls_short
from escc_env.support.aliases import Array, Record

_METERS, _TERMS = len(Meter), len(TERMS)
_COUNTED = tuple(tuple(meter in term.meters for meter in Meter) for term in TERMS)


@inline
def _note(episode: Record, meter: int, amount: float) -> None:
    episode.step_meters[meter] += amount
    episode.meters[meter] += amount


@inline
def open_episode(episode: Record) -> None:
    for meter in range(_METERS):
        episode.meters[meter] = 0.0
    episode.owed_moves = 0


@inline
def open_step(episode: Record) -> None:
    for meter in range(_METERS):
        episode.step_meters[meter] = 0.0
    episode.step_meters[Meter.MOVES.value], episode.owed_moves = episode.owed_moves, 0


@inline
def note_move(world: World, slot: int) -> None:
    episode = world.episode
    if is_tallied(world, slot):
        world.tallies[world.pairs[slot].rank].moves += 1
    if episode.request == NONE:
        _note(episode, Meter.MOVES.value, 1.0)
    else:  # between two steps, so the next one reports it
        episode.meters[Meter.MOVES.value] += 1.0
        episode.owed_moves += 1


@only_with("has_levels")
def _note_levels(world: World, seconds: float) -> None:
    """What is sent and what arrives depend on each pair's level and its true links."""
    episode, truth, failing = world.episode, truth_of(world), 0
    transmit_w = radiated_w = delivered_mbps = short_mbps = 0.0
    for slot in range(episode.peak):
        pair, curve = world.pairs[slot], world.curves[slot]
        short_mbps += pair.rate_mbps if pair.status == BLOCKED else 0.0
        if pair.status != SERVED:
            continue
        sent_w, carried_mbps = sent_powers(world, slot), pair.rate_mbps
        transmit_w += (sent_w[0] + sent_w[1]) * sent_part(curve)
        radiated_w += (sent_w[0] + sent_w[1]) * curve.share / curve.transmitters
        reached = reached_on(truth, slot, sent_w)
        fails = falls_short(reached, curve.snr)
        if fails:
            width = world.channels[pair.channel].bandwidth
            carried_mbps = min(capacity_mbps(curve, width, reached), carried_mbps)
        failing, delivered_mbps = failing + fails, delivered_mbps + carried_mbps
        short_mbps += pair.rate_mbps - carried_mbps
        if is_tallied(world, slot):
            world.tallies[pair.rank].outage_s += fails * seconds
            world.tallies[pair.rank].delivered_mbit += carried_mbps * seconds
    _note(episode, Meter.TRANSMIT_J.value, transmit_w * seconds)
    _note(episode, Meter.RADIATED_J.value, radiated_w * seconds)
    _note(episode, Meter.OUTAGE_S.value, failing * seconds)
    _note(episode, Meter.DELIVERED_MBIT.value, delivered_mbps * seconds)
    _note(episode, Meter.SHORTFALL_MBIT.value, short_mbps * seconds)


@inline
def note_time(world: World, seconds: float) -> None:
    """Run the meters while nothing changes."""
    episode, rules = world.episode, world.rules
    # Summed afresh: a running total would lose small powers beside huge ones.
    cost_w = radiated_w = 0.0
    served, relayed = episode.present - episode.blocked, 0
    for k in range(len(world.channels)):
        cost_w += world.channels[k].power_w
        radiated_w += world.channels[k].radiated_w
        relayed += world.channels[k].relayed
    if rules.has_levels:
        _note_levels(world, seconds)
    else:
        transmit_w = max(cost_w - (served * rules.source_w + relayed * rules.relay_w), 0.0)
        _note(episode, Meter.TRANSMIT_J.value, transmit_w * seconds)
        _note(episode, Meter.RADIATED_J.value, radiated_w * seconds)
        _note(episode, Meter.DELIVERED_MBIT.value, episode.served_mbps * seconds if served else 0.0)
    _note(episode, Meter.SOURCE_S.value, served * seconds)
    _note(episode, Meter.RELAY_S.value, relayed * seconds)
    _note(episode, Meter.BLOCKED_S.value, episode.blocked * seconds)
    for slot in range(episode.peak if episode.blocked and len(world.tallies) else 0):
        if world.pairs[slot].status == BLOCKED and is_tallied(world, slot):
            world.tallies[world.pairs[slot].rank].blocked_s += seconds


@inline
def term_j(rules: Record, meters: Array, term: int) -> float:
    amount = 0.0
    for meter in range(_METERS):
        if _COUNTED[term][meter]:  # a constant, so the compiler keeps only these
            amount += meters[meter]
    return float(rules.prices[term] * amount)


@inline
def step_energy_j(world: World) -> float:
    """Minus the latest step's reward."""
    joules = 0.0
    for term in range(_TERMS):
        joules += term_j(world.rules, world.episode.step_meters, term)
    return joules
