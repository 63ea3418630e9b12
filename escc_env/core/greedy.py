"""The action that adds least power: the paper's GRC, for one arrival."""

import math

from escc_env.compiling.decorators import inline
from escc_env.core.channel import added_power
from escc_env.core.radio import DIRECT, relayed_slope
from escc_env.core.state import NONE, World


@inline
def _best_relay(world: World, k: int) -> int:
    """The legal relay with the lowest slope. Without a cap, it beats the others at any share."""
    links, options = world.links[world.episode.request], len(world.need_mhz)
    best, least = NONE, math.inf
    for option in range(1, options):
        if world.mask[k * options + option]:
            slope = relayed_slope(links[0], links[2 * option - 1], links[2 * option])
            if slope < least:
                best, least = option, slope
    return best


@inline
def least_added(world: World, relay_price: float, channel_price: float) -> int:
    """The least added power plus prices; the lowest action wins ties."""
    options, block = len(world.need_mhz), len(world.mask) - 1
    capped = world.rules.cap_w < math.inf
    best, least = block, math.inf
    for k in range(len(world.channels)):
        candidate = NONE if capped else _best_relay(world, k)
        rent = channel_price if world.channels[k].count == 0 else 0.0
        for option in range(options):
            if world.mask[k * options + option] and (capped or option in (DIRECT, candidate)):
                cost = added_power(world, k, option) + rent
                cost += relay_price if option != DIRECT else 0.0
                if cost < least:
                    best, least = k * options + option, cost
    return block if world.mask[block] and world.rules.blocking_w < least else best
