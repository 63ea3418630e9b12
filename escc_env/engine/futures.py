"""Giving a copy of an episode another future.

It draws again the remaining stays, later arrivals and changes, the heading of a node that has not
moved yet, and the phase of the fading. That phase is drawn given the present gain, not the earlier
ones, and the shadowing counts as known.

Where links are known late, the changes that are not yet known are drawn again too, until they show
the outages that were seen. If no draw of a pair does, its true links are scaled just far enough.
"""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine import draw, drift, timeline
from escc_env.engine import randomness as rng
from escc_env.engine.actions import placement_of
from escc_env.engine.channel_cost import try_level
from escc_env.engine.cross_links import copy_cross_links, infer_cross_shadows, redraw_cross_phases
from escc_env.engine.grid import known_at_s, multiple_s
from escc_env.engine.links import copy_links, copy_relays, ends_now, gain_on, keep_ends, kept_ends
from escc_env.engine.randomness import Key
from escc_env.engine.sending import fails_with, in_outage, lifted_in_outage
from escc_env.engine.state import SERVED, VACANT, NetworkData, World, truth_of, widened
from escc_env.physics.interference import POWERS
from escc_env.support import limits

_MOST_TRIES = 256
"""A pair's true links are drawn again until they show the outage that was seen, up to so often."""


@only_with("paths")
def _infer_slow(world: World, slot: int) -> None:
    """Split a replayed pair's gains into the paths and shadows of the rules that take over."""
    rules, slow, links = world.rules, world.slow[slot], world.links[slot]
    if not rules.has_gains:
        start, end = kept_ends(world, slot)
        draw.path_gains(start, end, world.relays, rules.path_loss_exponent, slow[drift.PATH])
    for link in range(links.shape[1]):
        gain = slow[drift.SHADOW, link] = 0.0
        for k in range(len(world.channels)):
            gain += gain_on(world, slot, k, link) / len(world.channels)
        for layer in range(rules.paths if rules.has_gains else 0):
            own = gain_on(world, slot, layer, link) if rules.paths > 1 else gain
            slow[drift.PATH + layer, link] = own
        if not rules.has_gains:
            slow[drift.SHADOW, link] = drift.shadow_of(rules, gain, slow[drift.PATH, link])


@helper
def inherit(old: World, data: NetworkData, world: World) -> None:
    """Complete a copy with what the original works out from its seed, or reads in its network."""
    rules, episode = world.rules, world.episode
    for slot in world.queue[: episode.present]:
        world.curves[slot].new = True
        keep_ends(world, widened(slot), ends_now(old, data, widened(slot)))
        if old.rules.replay and rules.paths:
            _infer_slow(world, widened(slot))
    for slot in world.queue[: episode.present if rules.interference else 0]:
        copy_cross_links(old, world, widened(slot))  # whose rows may be of another width
        copy_cross_links(truth_of(old), truth_of(world), widened(slot))
    for slot in world.queue[: episode.present if rules.interference else 0]:
        if old.rules.replay and rules.paths:
            infer_cross_shadows(world, data, widened(slot))
    episode.inherited, episode.forked = episode.arrived, True
    episode.closed_any = episode.closed_any or not rules.unconstrained
    if old.rules.replay:
        known_s, clock = max(episode.time_s - rules.csi_delay_s, 0.0), world.clock
        ticks = int(known_s / rules.link_interval_s)
        next_s = multiple_s(rules, ticks + 1, rules.link_interval_s)
        ticks += known_at_s(rules, next_s) <= episode.time_s
        clock.relinks, clock.moved_s = ticks, 0.0
        clock.linked_s = (
            min(multiple_s(rules, ticks, rules.link_interval_s), episode.time_s) if ticks else 0.0
        )


@only_with("fades")
def _redraw_phases(world: World, slot: int, key: Key) -> None:
    """A gain shows the size of its fading, but not the phase."""
    rules, slow, width = world.rules, world.slow[slot], world.links.shape[2]
    for link in range(width):
        shadow = math.exp(drift.PER_DB * rules.shadowing_db * slow[drift.SHADOW, link])
        for k in range(len(world.channels)):
            usual = slow[drift.PATH + min(k, rules.paths - 1), link] * shadow
            n, gain = k * width + link, gain_on(world, slot, k, link)
            parts = drift.scatter_of(rules, gain, usual, rng.subkey(key, n))
            world.scatter[slot, 0, n], world.scatter[slot, 1, n] = parts


@inline
def future_key(world: World, seed: Key) -> Key:
    """With the present mixed in, no seed brings back the true future, or an earlier fork's."""
    key = rng.stream(seed, rng.FORKS) ^ np.float64(world.episode.time_s).view(np.uint64)
    return rng.subkey(rng.subkey(key, 0), world.episode.arrived)


@inline
def _redraw_heading(world: World, slot: int) -> None:
    if world.rules.paths and world.pairs[slot].arrival_s >= world.clock.moved_s:
        drift.head_pair(world, slot)


@only_with("late")
def _outages_shown(world: World, slot: int) -> int:
    """How many of a pair's views show it in outage: as things are, and with nobody lifted off."""
    episode, pair = world.episode, world.pairs[slot]
    if pair.status != SERVED:
        return int(slot == episode.request and lifted_in_outage(world))
    shown = int(in_outage(world, slot))
    k, option = placement_of(world.layout, widened(episode.current))
    if k == pair.channel:
        try_level(world, k, option, widened(world.pairs[episode.request].level), False)
        count = widened(world.channels[k].count) + 1
        for i in range(count):
            if world.work[i].slot == slot:
                shown += fails_with(world, k, count, world.work[i])
    return shown


@inline
def _catch_up_alone(world: World, data: NetworkData, first: int, stop: int) -> None:
    """The true links start from the known ones, and make the changes that are not yet known."""
    truth = truth_of(world)
    copy_relays(world, truth)
    for slot in range(first, stop):
        copy_links(world, truth, slot)
    while truth.clock.next_link_s <= world.episode.time_s:
        drift.drift(truth, first, stop)
        timeline.schedule_links(truth, data)


@inline
def _bears_on_it_alone(world: World, slot: int, link: int) -> bool:
    """Under interference, a pair's links to other pairs' relays bear on their outage too."""
    option = widened(world.pairs[slot].option)
    if slot == world.episode.request:
        option = placement_of(world.layout, widened(world.episode.current))[1]
    return not world.rules.interference or link == 0 or (link + 1) // 2 == option


@only_with("late")
def _scale_until(world: World, slot: int, shown: int) -> None:
    """Bisect for the least change to the strength of a pair's true links that shows this."""
    truth = truth_of(world)
    links, step, overshot = truth.links[slot].flat, math.log(2.0), False
    weaken = _outages_shown(world, slot) < shown
    for _ in range(200):
        found = _outages_shown(world, slot)
        overshot |= found == shown or (found < shown) != weaken
        step *= 0.5 if overshot else 1.0
        if found == shown and step < 1e-3:
            return
        down = found < shown or (found == shown and not weaken)
        for n in range(len(links)):
            if _bears_on_it_alone(world, slot, n % world.links.shape[2]):
                links[n] *= math.exp(-step if down else step)


@only_with("late")
def _redraw_truth(world: World, data: NetworkData) -> None:
    """Draw true links that fit all that is known, which includes who is in outage."""
    for slot in range(world.episode.peak):
        pair = world.pairs[slot]
        if pair.status == VACANT:
            continue
        shown = _outages_shown(world, slot)
        for salt in range(_MOST_TRIES):
            pair.salt = salt
            _redraw_heading(world, slot)
            _catch_up_alone(world, data, slot, slot + 1)
            if _outages_shown(world, slot) == shown:
                break
        if _outages_shown(world, slot) != shown:
            _scale_until(world, slot, shown)
    _catch_up_alone(world, data, 0, 0)  # the relays and the clock, even if no pair is there


@only_with("interference")
def _redraw_all_truth(world: World, data: NetworkData) -> None:
    """The same where each pair's outage depends on the others' links, so all are drawn at once."""
    truth, present = truth_of(world), world.queue[: world.episode.present]
    shown, attempts, unlike = world.system[POWERS], 0, True
    for slot in present:
        shown[slot] = _outages_shown(world, widened(slot))
    while unlike:
        copy_relays(world, truth)
        for slot in present:
            copy_links(world, truth, widened(slot))
            copy_cross_links(world, truth, widened(slot))
        timeline.catch_up(world, data)
        attempts, unlike = attempts + 1, False
        for slot in present:
            if _outages_shown(world, widened(slot)) == shown[slot]:
                continue
            if attempts == _MOST_TRIES:
                _scale_until(world, widened(slot), int(shown[slot]))
            else:
                world.pairs[slot].salt, unlike = attempts, True
                _redraw_heading(world, widened(slot))


@helper
def redraw_future(world: World, data: NetworkData, key: Key) -> None:
    """Draw again all that is still hidden. Stays and gaps are memoryless, and start anew."""
    rules, episode, pairs = world.rules, world.episode, world.pairs
    episode.seed, count = key, 0
    episode.pair_key, episode.gap_key = rng.stream(key, rng.PAIRS), rng.stream(key, rng.GAPS)
    for slot in range(episode.peak):  # in the slots' order, as the heap's shows the old departures
        if pairs[slot].status == VACANT:
            continue
        own = rng.subkey(episode.pair_key, pairs[slot].rank)
        pairs[slot].departure_s = draw.departure(rules, own, episode.time_s)
        world.queue[count] = slot
        timeline.push(world.queue, count, pairs)
        count += 1
        pairs[slot].salt = 0
        _redraw_heading(world, slot)
        if rules.fades:
            _redraw_phases(world, slot, rng.subkey(rng.stream(key, rng.FORKS), pairs[slot].rank))
    for slot in world.queue[: count if rules.fades and rules.interference else 0]:
        own = rng.subkey(rng.stream(key, rng.FORKS), limits.MAX_PAIRS + widened(pairs[slot].rank))
        redraw_cross_phases(world, data, widened(slot), own)
    if rules.paths and world.clock.moved_s == 0.0:
        drift.head_relays(world)
    timeline.schedule_arrival(world, data)
    timeline.schedule_opening(world, data)
    timeline.schedule_links(world, data)
    if rules.late and rules.interference:
        _redraw_all_truth(world, data)
    elif rules.late:
        _redraw_truth(world, data)
    timeline.schedule_change(world)
