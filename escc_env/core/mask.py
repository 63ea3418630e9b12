"""Which actions are legal for the pair on offer."""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.core.radio import ROUNDING, least_spectrum
from escc_env.core.state import NONE, World


@helper
def _test_every_action(world: World) -> None:
    slot, mask, need = world.episode.request, world.mask, world.need_mhz
    options = len(need)
    rate, links, cap_w = world.pairs[slot].rate_mbps, world.links[slot], world.rules.cap_w
    for option in range(options):
        free = option == 0 or world.relays[option - 1].holder == NONE
        need[option] = least_spectrum(rate, links, option, cap_w) if free else math.inf
    any_legal = False
    for k in range(len(world.channels)):
        channel, is_open, row = world.channels[k], world.option_open[k], mask[k * options :]
        room = channel.room_mhz
        room += ROUNDING * (room if world.rules.paper_sharing else channel.bandwidth)
        if not world.pair_open[slot, k]:
            room = 0.0
        for option in range(options):
            legal = (need[option] <= room) & is_open[option]
            row[option] = legal
            any_legal |= legal
    mask[len(mask) - 1] = world.rules.admission_control or not any_legal


@inline
def _follow_relays(world: World) -> None:
    """Rewrite the columns of the relays that were taken or freed since the previous mask."""
    mask, options = world.mask, len(world.need_mhz)
    for j in range(len(world.relays)):
        free = world.relays[j].holder == NONE
        if mask[j + 1] != free:
            for k in range(len(world.channels)):
                mask[k * options + j + 1] = free


@inline
def update_mask(world: World) -> None:
    mask, rules = world.mask, world.rules
    no_request = world.episode.request == NONE
    if no_request or (rules.unconstrained and world.episode.decisions == 0):
        for action in range(len(mask)):
            mask[action] = not no_request
        mask[len(mask) - 1] = no_request or rules.admission_control
    elif rules.unconstrained:
        _follow_relays(world)
    else:
        _test_every_action(world)
