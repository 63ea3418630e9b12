"""Questions about a running episode that leave it as it is."""

import math

from escc_env.core.channel import try_join
from escc_env.core.jit import Array, helper, inline, kernel
from escc_env.core.radio import power_at_snr, set_curve, split_power
from escc_env.core.state import NONE, Batch, World, world_of


@helper
def added_power(world: World, k: int, option: int) -> float:
    """What the network's power would rise by if the pair on offer took this legal option."""
    return float(try_join(world, world.episode.request, k, option) - world.channels[k].power_w)


@inline
def newcomer_power(world: World, k: int) -> float:
    """The newcomer's own part of the latest `added_power` on this channel."""
    curve = world.work[world.channels[k].count]
    return power_at_snr(curve, curve.snr)


@kernel
def added_powers(batch: Batch, env: int, out: Array) -> None:
    """`added_power` of every action; infinite where it is illegal."""
    world = world_of(batch, env, env)
    options, block = len(world.need_mhz), len(out) - 1
    for action in range(block):
        legal = world.mask[action]
        out[action] = added_power(world, action // options, action % options) if legal else math.inf
    price = world.rules.blocking_w if world.episode.request != NONE else 0.0
    out[block] = price if world.mask[block] else math.inf


@kernel
def transmit_powers(links: Array, options: Array, snr: Array, cap_w: float, out: Array) -> None:
    """Write each pair's source and relay power to its row of `out`."""
    for i in range(len(options)):
        out[i, 0], out[i, 1] = split_power(links[i], options[i], snr[i], cap_w)


@kernel
def fill_curves(rates: Array, links: Array, cap_w: float, curves: Array) -> None:
    """Describe every option of every pair in `curves[pair, option]`."""
    for i in range(curves.shape[0]):
        for option in range(curves.shape[1]):
            set_curve(curves[i, option], rates[i], links[i], option, cap_w)
