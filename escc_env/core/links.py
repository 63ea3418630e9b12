"""Keeping the present pairs' links and places, and replaying a network's changes to them."""

import math

from escc_env.compiling.decorators import helper, inline, macro
from escc_env.core import draw
from escc_env.core import randomness as rng
from escc_env.core.state import NEW_ENDS, NEW_GAINS, NEW_PLACE, Source, World, widened
from escc_env.support.aliases import Record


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
def _listed_ends(rules: Record, source: Source, node: int) -> tuple[draw.Point, draw.Point]:
    start = draw.point_of(rules, source.positions, node)
    return start, draw.point_of(rules, source.positions, node + 1)


@inline
def replayed_ends(world: World, source: Source, rank: int) -> tuple[draw.Point, draw.Point]:
    return _listed_ends(world.rules, source, len(world.relays) + 2 * rank)


@helper
def ends_now(world: World, source: Source, slot: int) -> tuple[draw.Point, draw.Point]:
    """Where a pair's source and destination are."""
    rank = world.pairs[slot].rank
    if world.rules.tracked or rank < world.extra.inherited:
        return kept_ends(world, slot)
    if world.rules.replay:
        return replayed_ends(world, source, rank)
    key = rng.subkey(world.episode.pair_key, rank)
    return draw.pair_ends(world.rules, key, source.positions, source.gains, world.relays)


@inline
def divide_by_noise(world: World, slot: int) -> None:
    """Turn the gains just written into links. Those by channel also get their mean."""
    mean, inverse_noise = world.links[slot, 0], world.rules.inverse_noise
    if not world.rules.by_channel:
        for link in range(len(mean)):
            mean[link] *= inverse_noise
        return
    weight = 1.0 / len(world.channels)
    for link in range(len(mean)):
        mean[link] = 0.0
    for k in range(len(world.channels)):
        links = world.links[slot, k + 1]
        for link in range(len(mean)):
            links[link] *= inverse_noise
            mean[link] += weight * links[link]


@inline
def _load_gains(world: World, source: Source, slot: int, at: int) -> None:
    first = 1 if world.rules.by_channel else 0
    layers = len(world.channels) if world.rules.by_channel else 1
    for layer in range(layers):
        links = world.links[slot, first + layer]
        for link in range(len(links)):
            links[link] = source.gains[at + link * layers + layer]


@inline
def replay_links(world: World, source: Source, slot: int) -> None:
    """An arriving pair's gains."""
    rules, rank = world.rules, widened(world.pairs[slot].rank)
    if rules.has_gains:
        size = world.links.shape[2] * (len(world.channels) if rules.by_channel else 1)
        _load_gains(world, source, slot, rules.first_gain + rank * size)
    else:
        start, end = replayed_ends(world, source, rank)
        draw.path_gains(start, end, world.relays, rules.exponent, world.links[slot, 0])
    if rules.tracked:
        keep_ends(world, slot, replayed_ends(world, source, rank))


@inline
def next_replayed_s(world: World, source: Source) -> float:
    row = world.rules.first_link + world.extra.relinks
    return float(source.link_changes[row].time_s) if row < world.rules.end_link else math.inf


@helper
def replay_link_changes(world: World, source: Source) -> None:
    """Apply those that are due."""
    rules, present = world.rules, world.queue[: world.episode.present]
    while next_replayed_s(world, source) <= world.episode.time_s:
        change = source.link_changes[rules.first_link + world.extra.relinks]
        world.extra.relinks += 1
        if change.kind == NEW_PLACE:
            relay = world.relays[change.who]
            relay.x, relay.y, relay.z = draw.point_of(rules, source.positions, widened(change.at))
            continue
        for slot in present:
            if world.pairs[slot].rank == change.who and change.kind == NEW_GAINS:
                _load_gains(world, source, widened(slot), rules.first_gain + widened(change.at))
                divide_by_noise(world, widened(slot))
            if world.pairs[slot].rank == change.who and change.kind == NEW_ENDS:
                keep_ends(world, widened(slot), _listed_ends(rules, source, widened(change.at)))
    for slot in present[: 0 if rules.has_gains else len(present)]:
        start, end = kept_ends(world, widened(slot))
        draw.path_gains(start, end, world.relays, rules.exponent, world.links[slot, 0])
        divide_by_noise(world, widened(slot))
