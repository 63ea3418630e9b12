"""Under interference: the links from each present pair's source to each other's destination.

One begins when the later of its two pairs arrives. It is replayed, or drawn and changed like any
link. A row of `world.cross` has its layers of gain over noise, then its shadow and its scatter.
"""

import math

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine import draw, drift
from escc_env.engine import randomness as rng
from escc_env.engine.links import end_of, keep_ends, kept_ends
from escc_env.engine.randomness import Key
from escc_env.engine.state import NetworkData, World, air_of, inverse_noise_on, widened
from escc_env.physics.interference import FIRST, crossing, gain_between
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array


@inline
def _layers(world: World) -> int:
    return len(world.channels) + 1 if world.rules.by_channel else 1


@inline
def _set_gain(world: World, row: Array, k: int, gain: float) -> None:
    row[k + 1 if world.rules.by_channel else 0] = gain * inverse_noise_on(world, k)


@inline
def cross_gain_on(world: World, i: int, p: int, k: int) -> float:
    """From the source of the pair in slot `p` to the destination of that in `i`."""
    link = gain_between(air_of(world), k, FIRST, (p, DIRECT), (i, DIRECT))
    return link / inverse_noise_on(world, k)


@inline
def _path(world: World, data: NetworkData, i: int, p: int, k: int) -> float:
    """The gain before any drawn shadowing and fading."""
    rules, start, end = world.rules, end_of(world, p, 0), end_of(world, i, 1)
    if not rules.has_gains:
        source, destination = kept_ends(world, p)[0], kept_ends(world, i)[1]
        return draw.gain_over(source, destination, rules.path_loss_exponent)
    if rules.replay:
        layers = len(world.channels) if rules.gains_by_channel else 1
        return float(data.gains[end.index + world.pairs[p].rank * layers + min(k, layers - 1)])
    if start.index == end.index:  # one node, which hears itself as it would at no distance
        return 1.0
    layer = min(k, max(rules.paths, 1) - 1)
    return draw.site_gain(rules, data.gains, widened(start.index), widened(end.index), layer)


@inline
def _after(value: float, seconds: float, correlation_s: float, normal: float) -> float:
    """A Gauss-Markov process so much later. After an infinite time it starts afresh."""
    kept = math.exp(-seconds / correlation_s) if seconds < math.inf else 0.0
    return kept * value + math.sqrt(1.0 - kept * kept) * normal


@inline
def _key(world: World, i: int, p: int, tick: int) -> Key:
    key = rng.subkey(rng.stream(world.episode.seed, rng.CROSSINGS), drift.identity(world, i))
    return rng.subkey(rng.subkey(key, world.pairs[p].rank), tick)


@inline
def _update(world: World, data: NetworkData, i: int, p: int, seconds: float, tick: int) -> None:
    rules, row, shadow_at, factor = world.rules, world.cross[crossing(i, p)], _layers(world), 1.0
    if rules.shadowing_db > 0.0:
        shadow = rng.two_normals(_key(world, i, p, tick), 0)[0]
        if rules.paths:
            shadow = row[shadow_at] = _after(
                row[shadow_at], seconds, rules.shadowing_time_s, shadow
            )
        factor = math.exp(drift.PER_DB * rules.shadowing_db * shadow)
    for k in range(len(world.channels) if rules.by_channel else 1):
        gain = factor * _path(world, data, i, p, k)
        if rules.fades:
            parts, fresh = (
                row[shadow_at + 1 + 2 * k :],
                rng.two_normals(_key(world, i, p, tick), k + 1),
            )
            parts[0] = _after(parts[0], seconds, rules.fading_time_s, fresh[0])
            parts[1] = _after(parts[1], seconds, rules.fading_time_s, fresh[1])
            sight, spread = drift.fading_parts(rules)
            gain *= (sight + spread * parts[0]) ** 2 + (spread * parts[1]) ** 2
        _set_gain(world, row, k, gain)


@only_with("interference")
def meet(world: World, data: NetworkData, slot: int) -> None:
    """An arriving pair's links to and from those that are there."""
    rules, rank = world.rules, widened(world.pairs[slot].rank)
    if rules.replay:
        size = (rules.end_pair - rules.first_pair) * (
            len(world.channels) if rules.gains_by_channel else 1
        )
        end_of(world, slot, 1).index = rules.first_cross + rank * size if rules.has_gains else 0
    else:
        key, relays = rng.subkey(world.episode.pair_key, rank), world.relays
        keep_ends(world, slot, draw.pair_ends(rules, key, data.positions, data.gains, relays))
        if rules.has_gains:
            nodes = draw.site_ends(rules, key, data.gains, relays)
            end_of(world, slot, 0).index, end_of(world, slot, 1).index = nodes
    for other in world.queue[: world.episode.present]:
        _update(world, data, slot, widened(other), math.inf, 0)
        _update(world, data, widened(other), slot, math.inf, 0)


@only_with("interference")
def change_cross_links(world: World, data: NetworkData, before_s: float) -> None:
    """Follow the change of links that is due, for those that had begun by then."""
    time_s, present = world.clock.next_link_s, world.queue[: world.episode.present]
    for i in present:
        for p in present:
            since_s = max(before_s, max(world.pairs[i].arrival_s, world.pairs[p].arrival_s))
            if i != p and since_s < time_s:
                tick = widened(world.clock.relinks)
                _update(world, data, widened(i), widened(p), time_s - since_s, tick)


@only_with("interference")
def copy_cross_links(old: World, new: World, slot: int) -> None:
    """Give another world this one's links to and from a pair."""
    for other in old.queue[: old.episode.present]:
        for row in (crossing(slot, widened(other)), crossing(widened(other), slot)):
            for column in range(min(old.cross.shape[1], new.cross.shape[1])):
                new.cross[row, column] = old.cross[row, column]


@only_with("interference")
def infer_cross_shadows(world: World, data: NetworkData, i: int) -> None:
    """For a replayed pair: the shadows that give its gains under the rules that take over."""
    for p in world.queue[: world.episode.present]:
        gain = 0.0
        for k in range(len(world.channels)):
            gain += cross_gain_on(world, i, widened(p), k) / len(world.channels)
        shadow = drift.shadow_of(world.rules, gain, _path(world, data, i, widened(p), 0))
        world.cross[crossing(i, widened(p)), _layers(world)] = shadow


@only_with("interference")
def redraw_cross_phases(world: World, data: NetworkData, i: int, key: Key) -> None:
    """A gain shows the size of its fading, but not the phase."""
    rules, shadow_at = world.rules, _layers(world)
    for p in world.queue[: world.episode.present]:
        row, own = world.cross[crossing(i, widened(p))], rng.subkey(key, world.pairs[p].rank)
        factor = math.exp(drift.PER_DB * rules.shadowing_db * row[shadow_at])
        for k in range(len(world.channels) if p != i else 0):
            usual, at = factor * _path(world, data, i, widened(p), k), shadow_at + 1 + 2 * k
            gain = cross_gain_on(world, i, widened(p), k)
            row[at], row[at + 1] = drift.scatter_of(rules, gain, usual, rng.subkey(own, k))
