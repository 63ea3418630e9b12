"""The pairs in a single environment now: reading their allocation, and replacing it."""

import numpy as np

from escc_env.allocation import Allocation, allocation_of
from escc_env.checker import assignment_faults
from escc_env.compiling.decorators import kernel
from escc_env.core.channel import gather, link_in, settle
from escc_env.core.radio import set_curve
from escc_env.core.sharing import keep_shares
from escc_env.core.state import BLOCKED, NONE, SERVED, Batch, world_of
from escc_env.network import Network
from escc_env.simulation.simulator import Simulator
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show


def placed_slots(simulator: Simulator) -> Array:
    """The slots of the served and the blocked pairs, in arrival order."""
    pairs = simulator.batch.pairs[0]
    slots = np.flatnonzero((pairs["status"] == SERVED) | (pairs["status"] == BLOCKED))
    return slots[np.argsort(pairs["rank"][slots])]


def pair_ids(simulator: Simulator) -> Array:
    ranks: Array = simulator.batch.pairs[0]["rank"][placed_slots(simulator)]
    return ranks if simulator.scenario.network is None else simulator.source.pairs["index"][ranks]


def snapshot(simulator: Simulator) -> Network:
    batch, scenario, slots = simulator.batch, simulator.scenario, placed_slots(simulator)
    links = batch.links[0, slots] * scenario.noise_w
    return Network(
        rate_mbps=batch.pairs[0]["rate_mbps"][slots],
        bandwidth_mhz=batch.channels[0]["bandwidth"],
        direct_gain=links[:, 0],
        source_relay_gain=links[:, 1::2],
        relay_destination_gain=links[:, 2::2],
        pair_channels=batch.pair_open[0, slots],
        relay_channels=batch.option_open[0, :, 1:].T,
        noise_w=scenario.noise_w,
        max_power_w=scenario.max_power_w,
    )


def allocation(simulator: Simulator) -> Allocation:
    batch, slots = simulator.batch, placed_slots(simulator)
    pairs, links, curves = batch.pairs[0, slots], batch.links[0, slots], batch.curves[0, slots]
    return allocation_of(pairs["channel"], pairs["option"], links, curves, batch.rules["cap_w"][0])


@kernel
def reassign(
    batch: Batch, env: int, slots: Array, channels: Array, options: Array, shares: Array
) -> int:
    """Put the placed pairs where the caller, who has checked the assignment, says.

    Returns the first channel whose shares break the cap, which leaves the state unusable, or NONE.
    """
    world = world_of(batch, env, env)
    episode = world.episode
    for k in range(len(world.channels)):
        world.channels[k].first = NONE
    for j in range(len(world.relays)):
        world.relays[j].holder = NONE
    episode.blocked = 0
    episode.reconfigurations += 1
    for i in range(len(slots)):
        slot = slots[i]
        pair = world.pairs[slot]
        if pair.placed_s < episode.time_s:
            episode.moved_pairs += pair.channel != channels[i] or pair.option != options[i]
        if channels[i] == NONE:
            pair.status, pair.channel, pair.option = BLOCKED, NONE, 0
            episode.blocked += 1
        else:
            link_in(world, slot, channels[i], options[i])
            curve = world.curves[slot]
            set_curve(curve, pair.rate_mbps, world.links[slot], options[i], world.rules.cap_w)
            curve.share = shares[i]
    for k in range(len(world.channels)):
        if keep_shares(world.work, gather(world, k), world.channels[k].bandwidth) == float("inf"):
            return k
        settle(world, k)
    return NONE


def reconfigure(simulator: Simulator, new: Allocation, allow_unserved: bool) -> None:
    """Replace the allocation, or raise and leave the episode as it was."""
    if not isinstance(new, Allocation):
        raise InputError(f"allocation: must be an Allocation, got {show(new)}")
    if faults := assignment_faults(snapshot(simulator), new, allow_unserved):
        raise InputError(f"allocation: {faults[0]}")
    batch = simulator.batch
    touched = (batch.episode, batch.pairs, batch.curves, batch.channels, batch.relays)
    backup = [array.copy() for array in touched]
    columns = (new.channel.copy(), new.relay + 1, new.share.copy())
    channel = reassign(batch, 0, placed_slots(simulator), *columns)
    if channel != NONE:
        for array, before in zip(touched, backup):
            array[...] = before
        raise InputError(f"allocation: channel {channel}: a share is too small for the power cap")
