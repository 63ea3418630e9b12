"""Which actions are legal for the pair on offer."""

import math

import numpy as np

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine.actions import action_of, at_level, block_of
from escc_env.engine.state import ADDED, NONE, World, links_on
from escc_env.engine.survey import survey
from escc_env.physics.interference import sends_least_at_once
from escc_env.physics.radio import ROUNDING, least_qualities
from escc_env.physics.relaying import DIRECT, link_quality


@only_with("unconstrained")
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
        channel, is_open = world.channels[k], world.option_open[k]
        room = channel.room_mhz
        room += ROUNDING * (room if rules.time_sharing_is_paper else channel.bandwidth)
        if not world.pair_open[slot, k]:
            room = 0.0
        direct, relayed = least_qualities(rate, room, rules.cap_w)
        legal = (quality[0] >= direct) & is_open[0]
        mask[action_of(world.layout, k, DIRECT)], any_legal = legal, any_legal | legal
        for option in range(1, options):
            legal = (quality[option] >= relayed) & is_open[option]
            mask[np.uintp(action_of(world.layout, k, option))] = legal  # unsigned, to vectorise
            any_legal |= legal
    mask[block_of(world.layout)] = world.rules.admission_control or not any_legal


@only_with("interference")
def _follow_survey(world: World) -> None:
    slot, is_free, any_legal = world.episode.request, world.quality, False
    is_free[DIRECT] = 1.0
    for j in range(len(world.relays)):
        is_free[j + 1] = world.relays[j].holder == NONE
    for k in range(len(world.channels)):
        mask, added_w = world.mask[action_of(world.layout, k, DIRECT) :], world.survey[k, ADDED]
        is_open, open_to_pair = world.option_open[k], world.pair_open[slot, k]
        for option in range(len(added_w)):
            legal = (
                open_to_pair
                & is_open[option]
                & (is_free[option] > 0.0)
                & (added_w[option] < math.inf)
            )
            mask[option], any_legal = legal, any_legal | legal
    world.mask[block_of(world.layout)] = world.rules.admission_control or not any_legal


@inline
def _follow_relays(world: World) -> None:
    """Rewrite the columns of the relays that were taken or freed since the previous mask."""
    mask, layout = world.mask, world.layout
    for j in range(len(world.relays)):
        free = world.relays[j].holder == NONE
        if mask[action_of(layout, 0, j + 1)] != free:
            for k in range(len(world.channels)):
                mask[action_of(layout, k, j + 1)] = free


@only_with("has_levels")
def _repeat_for_levels(world: World) -> None:
    layout = world.layout
    lowest = world.mask[action_of(layout, 0, DIRECT) :]
    for level in range(1, layout.levels):
        higher = world.mask[at_level(layout, action_of(layout, 0, DIRECT), level) :]
        for n in range(layout.channels * layout.options):
            higher[n] = lowest[n]


@inline
def update_mask(world: World) -> None:
    mask, rules = world.mask, world.rules
    no_request = world.episode.request == NONE
    if rules.interference and not no_request:
        survey(world)
    if no_request or (rules.unconstrained and world.episode.decisions == 0):
        for action in range(len(mask)):
            mask[action] = not no_request
        mask[block_of(world.layout)] = no_request or rules.admission_control
    elif rules.unconstrained:
        _follow_relays(world)
    elif sends_least_at_once(rules):
        _follow_survey(world)
    else:
        _test_every_action(world)
    if rules.has_levels:
        _repeat_for_levels(world)
