"""Which actions are legal for the pair on offer."""

from escc_env.compiling.decorators import helper, inline
from escc_env.core.radio import ROUNDING, least_qualities, link_quality
from escc_env.core.state import NONE, World, links_on, options_of


@helper
def _test_every_action(world: World) -> None:
    slot, mask, quality, rules = world.episode.request, world.mask, world.quality, world.rules
    options, rate = len(quality), world.pairs[slot].rate_mbps
    any_legal = False
    for k in range(len(world.channels)):
        if k == 0 or rules.by_channel:
            links = links_on(world, slot, k)
            quality[0] = link_quality(links, 0)
            for j in range(options - 1):
                quality[j + 1] = link_quality(links, j + 1) * (world.relays[j].holder == NONE)
        channel, is_open, row = world.channels[k], world.option_open[k], mask[k * options :]
        room = channel.room_mhz
        room += ROUNDING * (room if rules.paper_sharing else channel.bandwidth)
        if not world.pair_open[slot, k]:
            room = 0.0
        direct, relayed = least_qualities(rate, room, rules.cap_w)
        legal = (quality[0] >= direct) & is_open[0]
        row[0], any_legal = legal, any_legal | legal
        for option in range(1, options):
            legal = (quality[option] >= relayed) & is_open[option]
            row[option] = legal
            any_legal |= legal
    mask[len(mask) - 1] = world.rules.admission_control or not any_legal


@inline
def _follow_relays(world: World) -> None:
    """Rewrite the columns of the relays that were taken or freed since the previous mask."""
    mask, options = world.mask, options_of(world)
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
