"""Giving a copy of an episode another future."""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine import draw, drift, timeline
from escc_env.engine import randomness as rng
from escc_env.engine.actions import placement_of
from escc_env.engine.channel_cost import try_level
from escc_env.engine.grid import known_at_s, multiple_s
from escc_env.engine.links import copy_links, copy_relays, ends_now, gain_on, keep_ends, kept_ends
from escc_env.engine.randomness import Key
from escc_env.engine.sending import fails_with, in_outage, lifted_in_outage
from escc_env.engine.state import SERVED, VACANT, NetworkData, World, truth_of, widened

_MOST_SHADOW = 8.0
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
        if not rules.has_gains and rules.shadowing_db > 0.0:
            ratio = max(gain / slow[drift.PATH, link], 1e-300)
            shadow = math.log(ratio) / (drift.PER_DB * rules.shadowing_db)
            slow[drift.SHADOW, link] = min(max(shadow, -_MOST_SHADOW), _MOST_SHADOW)


@helper
def inherit(old: World, data: NetworkData, world: World) -> None:
    """Complete a copy with what the original works out from its seed, or reads in its network."""
    rules, episode = world.rules, world.episode
    for slot in world.queue[: episode.present]:
        world.curves[slot].new = True
        keep_ends(world, widened(slot), ends_now(old, data, widened(slot)))
        if old.rules.replay and rules.paths:
            _infer_slow(world, widened(slot))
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
    sight, spread = drift.fading_parts(rules)
    for link in range(width):
        shadow = math.exp(drift.PER_DB * rules.shadowing_db * slow[drift.SHADOW, link])
        for k in range(len(world.channels)):
            usual = slow[drift.PATH + min(k, rules.paths - 1), link] * shadow
            size = math.sqrt(gain_on(world, slot, k, link) / usual) if usual > 0.0 else 1.0
            n = k * width + link
            cosine = rng.von_mises_cosine(rng.subkey(key, n), size * sight / (spread * spread))
            world.scatter[slot, 0, n] = (size * cosine - sight) / spread
            world.scatter[slot, 1, n] = size * math.sqrt(1.0 - cosine * cosine) / spread


@inline
def future_key(world: World, seed: Key) -> Key:
    """With the present mixed in, no seed brings back the true future, or an earlier fork's."""
    key = rng.stream(seed, rng.FORKS) ^ np.float64(world.episode.time_s).view(np.uint64)
    return rng.subkey(rng.subkey(key, 0), world.episode.arrived)


@inline
def _redraw_heading(world: World, slot: int) -> None:
    if world.rules.tracked and world.pairs[slot].arrival_s >= world.clock.moved_s:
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
        for i in range(world.channels[k].count):
            if world.work[i].slot == slot:
                shown += fails_with(world, slot, k, widened(pair.option), world.work[i])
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
    if rules.tracked and world.clock.moved_s == 0.0:
        drift.head_relays(world)
    timeline.schedule_arrival(world, data)
    timeline.schedule_opening(world, data)
    timeline.schedule_links(world, data)
    if rules.late:
        _redraw_truth(world, data)
    timeline.schedule_change(world)
