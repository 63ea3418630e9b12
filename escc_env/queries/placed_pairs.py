"""The pairs in a single environment now: reading their allocation, and replacing it."""

import math

import numpy as np

from escc_env.allocation import Allocation, allocation_of, costed, has_shares
from escc_env.checker import assignment_faults
from escc_env.compiling.decorators import kernel
from escc_env.engine.channel import link_in, meter, settle
from escc_env.engine.channel_cost import describe_on, gather, share_by_rule
from escc_env.engine.ledger import note_move
from escc_env.engine.sending import costs_of, sent_powers
from escc_env.engine.state import ASLEEP, BLOCKED, NONE, SERVED, Batch, world_of
from escc_env.features import FeaturesInUse
from escc_env.fields.levels import levels_of
from escc_env.fields.terms import Meter
from escc_env.network import Network
from escc_env.physics.interference import crossings
from escc_env.physics.levels import give_share
from escc_env.physics.sharing import keep_shares
from escc_env.queries.network_state import relay_channels
from escc_env.runtime.simulator import Simulator
from escc_env.scenario import unusual
from escc_env.support.aliases import Array, Record
from escc_env.support.errors import InputError, show


def rules_in_force(simulator: Simulator) -> Record:
    return simulator.batch.rules[simulator.batch.episode["entry"][0]]


def placed_slots(simulator: Simulator) -> Array:
    """The slots of the served and the blocked pairs, in arrival order."""
    pairs = simulator.batch.pairs[0]
    slots = np.flatnonzero((pairs["status"] == SERVED) | (pairs["status"] == BLOCKED))
    return slots[np.argsort(pairs["rank"][slots])]


def pair_ids(simulator: Simulator) -> Array:
    ranks: Array = simulator.batch.pairs[0]["rank"][placed_slots(simulator)]
    rules = rules_in_force(simulator)
    return (
        simulator.catalogue.data.pairs["index"][rules.first_pair + ranks] if rules.replay else ranks
    )


def snapshot(simulator: Simulator) -> Network:
    batch, origin, slots = simulator.batch, simulator.entry(0).origin, placed_slots(simulator)
    in_force, scenario = rules_in_force(simulator), simulator.entry(0).scenario
    links, widths = batch.links[0, slots], batch.channels[0]["bandwidth"]
    links = links[:, 1:].transpose(0, 2, 1) if in_force.by_channel else links[:, 0]
    widths_mhz, cross = 1 if origin.noise_dbm_per_hz is None else widths, None
    links = links * widths_mhz / in_force.inverse_noise
    if in_force.interference:
        layers = slice(1, 1 + len(widths)) if in_force.by_channel else 0
        cross = batch.cross[0, crossings(slots)][..., layers] * widths_mhz / in_force.inverse_noise
        cross[np.diag_indices(len(slots))] = links[:, 0]
    can_block = in_force.may_strand or in_force.admission_control
    features, steady = FeaturesInUse.of(scenario), {Meter.SOURCE_S, Meter.RELAY_S}
    prices = [term.price for term in features.shown_terms if steady & set(term.meters)]
    counted = {field: getattr(scenario, field) for field in ("objective", *prices) if field}
    rules = counted if prices else {}
    if scenario.blocking_power_w is not None and can_block:
        rules["blocking_power_w"] = scenario.blocking_power_w
        rules |= {"admission_control": True} if scenario.admission_control else {}
    if levels := levels_of(scenario):
        rules["power_levels_w" if scenario.power_levels_w else "margins_db"] = levels
    rules |= unusual(scenario, ("relaying", "shortfall_j_per_mbit", "interference"))
    return Network(
        rate_mbps=batch.pairs[0]["rate_mbps"][slots],
        bandwidth_mhz=widths,
        direct_gain=links[:, 0],
        source_relay_gain=links[:, 1::2],
        relay_destination_gain=links[:, 2::2],
        cross_gain=cross,
        pair_channels=batch.pair_open[0, slots],
        relay_channels=relay_channels(batch)[0],
        noise_w=origin.noise_w,
        noise_dbm_per_hz=origin.noise_dbm_per_hz,
        max_power_w=origin.max_power_w,
        rules=rules or None,
    )


@kernel
def _price_sent(batch: Batch, slots: Array, watts: Array) -> None:
    world = world_of(batch, 0, 0)
    for i in range(len(slots)):
        if world.pairs[slots[i]].status == SERVED:
            watts[0, i], watts[1, i] = sent_powers(world, slots[i])
            source_w, relay_w = costs_of(world, slots[i])
            watts[2, i] = source_w + relay_w


def allocation(simulator: Simulator) -> Allocation:
    batch, slots = simulator.batch, placed_slots(simulator)
    pairs, curves, rules = batch.pairs[0, slots], batch.curves[0, slots], rules_in_force(simulator)
    if rules.has_levels or rules.interference:
        _price_sent(batch, slots, watts := np.empty((3, len(slots))))
        levels = pairs["level"] if rules.has_levels else None
        return costed(pairs["channel"], pairs["option"], curves["share"], watts, levels)
    links = batch.links[0, slots, (pairs["channel"] + 1) * rules.by_channel]
    return allocation_of(pairs["channel"], pairs["option"], links, curves, rules.max_power_w)


@kernel
def reassign(
    batch: Batch,
    env: int,
    slots: Array,
    channels: Array,
    options: Array,
    shares: Array,
    levels: Array,
    shares_given: bool,
) -> int:
    """Put the placed pairs where the caller, who has checked the assignment, says.

    Shares that are not given follow the sharing rule, which under the paper's makes them equal.
    Returns the first channel whose shares break the cap, which leaves the state unusable, or NONE.
    """
    world = world_of(batch, env, env)
    episode = world.episode
    for k in range(len(world.channels)):
        meter(world, k)
        world.channels[k].first = NONE
    for j in range(len(world.relays)):
        world.relays[j].holder = ASLEEP if world.relays[j].holder == ASLEEP else NONE
    episode.blocked, episode.served_mbps = 0, 0.0
    episode.reconfigurations += 1
    for i in range(len(slots)):
        slot = slots[i]
        pair = world.pairs[slot]
        if pair.placed_s < episode.time_s and (
            pair.channel != channels[i] or pair.option != options[i]
        ):
            episode.moved_pairs += 1
            if pair.status == SERVED:
                note_move(world, slot)
        if channels[i] == NONE:
            pair.status, pair.channel, pair.option, pair.level = BLOCKED, NONE, 0, 0
            episode.blocked += 1
        else:
            link_in(world, slot, channels[i], options[i])
            curve = world.curves[slot]
            describe_on(world, curve, slot, channels[i], options[i])
            curve.share, pair.level = shares[i], levels[i]
    plan_apart = world.rules.has_levels and not world.rules.time_sharing_is_paper
    for k in range(len(world.channels)):
        count = gather(world, k)
        if plan_apart or not shares_given:
            for i in range(count):
                world.work[i].share = 1.0 / count
            power = share_by_rule(world, k, count)
        else:
            power = keep_shares(world.work, count, world.channels[k].bandwidth)
        if power == math.inf:
            return k
        settle(world, k)
    for i in range(len(slots) if plan_apart and shares_given else 0):
        if channels[i] != NONE:
            curve, width = world.curves[slots[i]], world.channels[channels[i]].bandwidth
            may_idle = shares[i] == 0.0 and world.rules.blocking_power_w < math.inf
            if shares[i] * width < curve.least_mhz * (1.0 - 1e-9) and not may_idle:
                return int(channels[i])
            give_share(curve, shares[i], width)
    return NONE


def reconfigure(simulator: Simulator, new: Allocation, allow_unserved: bool) -> None:
    """Replace the allocation, or raise and leave the episode as it was."""
    if not isinstance(new, Allocation):
        raise InputError(f"allocation: must be an Allocation, got {show(new)}")
    for j in np.intersect1d(
        np.flatnonzero(simulator.batch.relays[0]["holder"] == ASLEEP), new.relay
    ):
        raise InputError(f"allocation: relay {j}: is asleep")
    if faults := assignment_faults(snapshot(simulator), new, allow_unserved):
        raise InputError(f"allocation: {faults[0]}")
    batch = simulator.batch
    touched = (
        batch.episode,
        batch.pairs,
        batch.curves,
        batch.channels,
        batch.relays,
        batch.channel_rows,
    )
    backup = [array.copy() for array in touched]
    slots = placed_slots(simulator)
    levels = np.array(batch.pairs[0]["level"][slots] if new.level is None else new.level, np.int64)
    placements = new.channel.copy(), new.relay + 1, new.share.copy(), levels
    shares_given = has_shares(new) and not rules_in_force(simulator).interference
    channel = reassign(batch, 0, slots, *placements, shares_given)
    if channel != NONE:
        for array, before in zip(touched, backup):
            array[...] = before
        cause = "a share is too small for" if shares_given else "its pairs do not fit under"
        raise InputError(f"allocation: channel {channel}: {cause} the power cap")
    if simulator.listener is not None:
        simulator.listener(new)
