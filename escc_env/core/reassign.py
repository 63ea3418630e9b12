"""Replacing the whole allocation of a running episode."""

from escc_env.core.channel import gather, link_in, settle
from escc_env.core.jit import Array, kernel
from escc_env.core.radio import set_curve
from escc_env.core.sharing import keep_shares
from escc_env.core.state import BLOCKED, NONE, Batch, world_of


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
