"""Keeping the present pairs' links and places, and replaying a network's changes to them."""

import math

from escc_env.compiling.decorators import helper, inline, macro, only_with
from escc_env.engine import draw
from escc_env.engine import randomness as rng
from escc_env.engine.state import (
    NEW_CROSS,
    NEW_ENDS,
    NEW_GAINS,
    NEW_PLACE,
    NetworkData,
    World,
    inverse_noise_on,
    links_on,
    widened,
)
from escc_env.support.aliases import Array, Record


@macro
def end_of(world: World, slot: int, end: int) -> Record:
    """The node of a pair's source (0) or destination (1)."""
    return world.nodes[len(world.relays) + 2 * slot + end]


@inline
def keep_ends(world: World, slot: int, ends: tuple[draw.Point, draw.Point]) -> None:
    for end in range(2):
        node = end_of(world, slot, end)
        node.x, node.y, node.z = ends[end]


@inline
def kept_ends(world: World, slot: int) -> tuple[draw.Point, draw.Point]:
    a, b = end_of(world, slot, 0), end_of(world, slot, 1)
    return (a.x, a.y, a.z), (b.x, b.y, b.z)


@inline
def _listed_ends(rules: Record, data: NetworkData, node: int) -> tuple[draw.Point, draw.Point]:
    start = draw.point_of(rules, data.positions, node)
    return start, draw.point_of(rules, data.positions, node + 1)


@inline
def replayed_ends(world: World, data: NetworkData, rank: int) -> tuple[draw.Point, draw.Point]:
    return _listed_ends(world.rules, data, len(world.relays) + 2 * rank)


@helper
def ends_now(world: World, data: NetworkData, slot: int) -> tuple[draw.Point, draw.Point]:
    """Where a pair's source and destination are."""
    rank = world.pairs[slot].rank
    if world.rules.tracked or rank < world.episode.inherited:
        return kept_ends(world, slot)
    if world.rules.replay:
        return replayed_ends(world, data, rank)
    key = rng.subkey(world.episode.pair_key, rank)
    return draw.pair_ends(world.rules, key, data.positions, data.gains, world.relays)


@inline
def divide_by_noise(world: World, slot: int) -> None:
    """Turn the gains just written into links. Those by channel also get their mean."""
    mean, inverse_noise = world.links[slot, 0], world.rules.inverse_noise
    if not world.rules.by_channel:
        for link in range(len(mean)):
            mean[link] *= inverse_noise
        return
    for k in range(0 if world.rules.gains_by_channel else len(world.channels)):
        for link in range(len(mean)):  # only the noise differs
            world.links[slot, k + 1, link] = mean[link]
    weight = 1.0 / len(world.channels)
    for link in range(len(mean)):
        mean[link] = 0.0
    for k in range(len(world.channels)):
        links, inverse_noise = world.links[slot, k + 1], inverse_noise_on(world, k)
        for link in range(len(mean)):
            links[link] *= inverse_noise
            mean[link] += weight * links[link]


@inline
def gain_on(world: World, slot: int, k: int, link: int) -> float:
    return float(links_on(world, slot, k)[link] / inverse_noise_on(world, k))


@inline
def _load_gains(world: World, data: NetworkData, slot: int, at: int) -> None:
    first = 1 if world.rules.gains_by_channel else 0
    layers = len(world.channels) if world.rules.gains_by_channel else 1
    for layer in range(layers):
        links = world.links[slot, first + layer]
        for link in range(len(links)):
            links[link] = data.gains[at + link * layers + layer]


@inline
def replay_links(world: World, data: NetworkData, slot: int) -> None:
    """An arriving pair's gains."""
    rules, rank = world.rules, widened(world.pairs[slot].rank)
    if rules.has_gains:
        size = world.links.shape[2] * (len(world.channels) if rules.gains_by_channel else 1)
        _load_gains(world, data, slot, rules.first_gain + rank * size)
    else:
        start, end = replayed_ends(world, data, rank)
        draw.path_gains(start, end, world.relays, rules.path_loss_exponent, world.links[slot, 0])
    if rules.tracked:
        keep_ends(world, slot, replayed_ends(world, data, rank))


@inline
def next_replayed_s(world: World, data: NetworkData) -> tuple[float, float]:
    """When the links next change, and when that becomes known."""
    row = world.rules.first_link + world.clock.relinks
    if row >= world.rules.end_link:
        return math.inf, math.inf
    return float(data.link_changes[row].time_s), float(data.link_changes[row].known_s)


@only_with("end_link")
def replay_link_changes(world: World, data: NetworkData) -> None:
    """Apply those of the next instant, to the pairs that were there by then."""
    rules, present = world.rules, world.queue[: world.episode.present]
    while next_replayed_s(world, data)[0] <= world.clock.next_link_s:
        change = data.link_changes[rules.first_link + world.clock.relinks]
        world.clock.relinks += 1
        if change.kind == NEW_PLACE:
            relay = world.relays[change.who]
            relay.x, relay.y, relay.z = draw.point_of(rules, data.positions, widened(change.at))
            continue
        for slot in present:
            if world.pairs[slot].rank == change.who and change.kind == NEW_GAINS:
                _load_gains(world, data, widened(slot), rules.first_gain + widened(change.at))
                divide_by_noise(world, widened(slot))
            if world.pairs[slot].rank == change.who and change.kind == NEW_CROSS:
                end_of(world, widened(slot), 1).index = rules.first_cross + change.at
            if world.pairs[slot].rank == change.who and change.kind == NEW_ENDS:
                keep_ends(world, widened(slot), _listed_ends(rules, data, widened(change.at)))
    for slot in present[: 0 if rules.has_gains else len(present)]:
        if world.pairs[slot].arrival_s >= world.clock.next_link_s:
            continue
        start, end = kept_ends(world, widened(slot))
        draw.path_gains(start, end, world.relays, rules.path_loss_exponent, world.links[slot, 0])
        divide_by_noise(world, widened(slot))


@inline
def _copy(old: Array, new: Array) -> None:
    given, values = old.flat, new.flat
    for i in range(old.size):
        values[i] = given[i]


@helper
def copy_links(old: World, new: World, slot: int) -> None:
    """Give one of the known and the true worlds the other's links of a pair."""
    _copy(old.links[slot], new.links[slot])
    if old.rules.tracked:
        for end in range(len(old.relays) + 2 * slot, len(old.relays) + 2 * slot + 2):
            new.nodes[end] = old.nodes[end]
    if old.rules.paths:
        _copy(old.slow[slot], new.slow[slot])
    if old.rules.fades:
        _copy(old.scatter[slot], new.scatter[slot])


@only_with("late")
def copy_relays(old: World, new: World) -> None:
    """The same for the relays, and for how far the links have come."""
    for j in range(len(old.relays)):
        new.relays[j] = old.relays[j]
        if old.rules.tracked:
            new.nodes[j] = old.nodes[j]
    clock = new.clock
    clock.next_link_s, clock.relinks = old.clock.next_link_s, old.clock.relinks
    clock.next_known_s = old.clock.next_known_s
    clock.linked_s, clock.moved_s = old.clock.linked_s, old.clock.moved_s
