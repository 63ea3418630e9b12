"""Drawn links that change, or differ by channel: moving nodes, shadowing and fading.

Each is a process in continuous time, sampled as a pair arrives and at the multiples of the link
interval. A gain is the product of the three.
"""

import math

from escc_env.compiling.decorators import inline, only_with
from escc_env.engine import draw
from escc_env.engine import randomness as rng
from escc_env.engine.links import divide_by_noise, end_of, keep_ends, kept_ends
from escc_env.engine.randomness import Key
from escc_env.engine.state import VACANT, NetworkData, World, widened
from escc_env.support.aliases import Array, Record

SHADOW, PATH = range(2)
"""Rows of `World.slow`."""
PER_DB = 0.1 * math.log(10.0)
_SHADOWING, _FADING = range(2)
_MOST_SHADOW = 8.0


@inline
def _exp(x: float) -> float:
    """To 10 digits for any shadowing, and free of calls, so that its loop becomes SIMD code."""
    y = x * (1 / 256)
    y = 1 + y * (
        1
        + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040))))))
    )
    for _ in range(8):
        y *= y
    return y


@inline
def identity(world: World, slot: int) -> int:
    pair = world.pairs[slot]
    return widened(pair.rank) + (widened(pair.salt) << 32)


@inline
def _head(node: Record, speed: float, key: Key, index: int) -> None:
    angle = 2.0 * math.pi * rng.uniform(key, index)
    node.vx, node.vy = speed * math.cos(angle), speed * math.sin(angle)


@only_with("paths")
def head_relays(world: World) -> None:
    key = rng.subkey(rng.stream(world.episode.seed, rng.HEADINGS), 0)
    for j in range(len(world.relays)):
        _head(world.nodes[j], world.rules.relay_speed_m_s, key, j)


@inline
def head_pair(world: World, slot: int) -> None:
    key = rng.subkey(rng.stream(world.episode.seed, rng.HEADINGS), 1 + identity(world, slot))
    for end in range(2):
        _head(end_of(world, slot, end), world.rules.speed_m_s, key, end)


@inline
def _travelled(x: float, velocity: float, seconds: float, side: float) -> tuple[float, float]:
    """The place and the velocity along one axis, after any reflections."""
    x += velocity * seconds
    if 0.0 <= x <= side or velocity == 0.0:
        return x, velocity
    x = x % (2.0 * side) if side > 0.0 else 0.0
    return (x, velocity) if x <= side else (2.0 * side - x, -velocity)


@inline
def _drift_key(world: World, slot: int, tick: int, part: int) -> Key:
    key = rng.subkey(rng.stream(world.episode.seed, rng.DRIFT), identity(world, slot))
    return rng.subkey(key, 2 * tick + part)


@inline
def fading_parts(rules: Record) -> tuple[float, float]:
    """The amplitude of the line of sight, and the spread of each scattered part."""
    per_power = 1.0 / (rules.rician_k + 1.0)
    return math.sqrt(rules.rician_k * per_power), math.sqrt(0.5 * per_power)


@inline
def shadow_of(rules: Record, gain: float, path: float) -> float:
    """The shadow, in standard deviations, that turns a path into about this gain."""
    if rules.shadowing_db == 0.0:
        return 0.0
    shadow = math.log(max(gain / path, 1e-300)) / (PER_DB * rules.shadowing_db)
    return float(min(max(shadow, -_MOST_SHADOW), _MOST_SHADOW))


@inline
def scatter_of(rules: Record, gain: float, usual: float, key: Key) -> tuple[float, float]:
    """Draw the two parts of a fading that turns the `usual` gain into this one."""
    sight, spread = fading_parts(rules)
    size = math.sqrt(gain / usual) if usual > 0.0 else 1.0
    cosine = rng.von_mises_cosine(key, size * sight / (spread * spread))
    return (size * cosine - sight) / spread, size * math.sqrt(1.0 - cosine * cosine) / spread


@only_with("fades")
def _scatter(parts: Array, key: Key, kept: float) -> None:
    real, imaginary, fresh = parts[0], parts[1], math.sqrt(1 - kept * kept)
    for n in range(len(real)):
        a, b = rng.two_normals(key, n)
        real[n] = kept * float(real[n]) + fresh * a
        imaginary[n] = kept * float(imaginary[n]) + fresh * b


@inline
def _multiply(world: World, slot: int) -> None:
    """Write a pair's gains from its paths, shadows and scatter."""
    rules, slow, factor = world.rules, world.slow[slot], world.links[slot, 0]
    width, spread_db = len(factor), PER_DB * rules.shadowing_db
    for link in range(width):
        factor[link] = _exp(spread_db * slow[SHADOW, link])
    if not rules.gains_by_channel:
        for link in range(width):
            factor[link] *= slow[PATH, link]
        return
    sight, spread = fading_parts(rules)
    for k in range(len(world.channels)):
        gains, path = world.links[slot, k + 1], slow[PATH + min(k, rules.paths - 1)]
        if not rules.fades:
            for link in range(width):
                gains[link] = factor[link] * path[link]
            continue
        real, imaginary = world.scatter[slot, 0, k * width :], world.scatter[slot, 1, k * width :]
        for link in range(width):
            a, b = sight + spread * float(real[link]), spread * float(imaginary[link])
            gains[link] = factor[link] * path[link] * (a * a + b * b)


@only_with("paths")
def draw_links(world: World, data: NetworkData, slot: int, key: Key) -> None:
    """An arriving pair's gains."""
    rules, slow, relays = world.rules, world.slow[slot], world.relays
    for layer in range(rules.paths):
        row = slow[PATH + layer]
        draw.unshadowed_gains(rules, key, data.positions, data.gains, relays, layer, row)
    shadows, shadow_key, shadowed = slow[SHADOW], draw.shadow_key(key), rules.shadowing_db > 0.0
    for link in range(len(shadows)):
        shadows[link] = rng.quick_normal(shadow_key, link) if shadowed else 0.0
    keep_ends(world, slot, draw.pair_ends(rules, key, data.positions, data.gains, relays))
    head_pair(world, slot)
    if rules.fades:
        _scatter(world.scatter[slot], _drift_key(world, slot, 0, _FADING), 0.0)
    _multiply(world, slot)


@inline
def _drift_pair(world: World, slot: int, seconds: float) -> None:
    rules, slow, tick = world.rules, world.slow[slot], widened(world.clock.relinks)
    if rules.speed_m_s > 0.0 or rules.relay_speed_m_s > 0.0:
        for end in range(2):
            node = end_of(world, slot, end)
            node.x, node.vx = _travelled(node.x, node.vx, seconds, rules.area_m)
            node.y, node.vy = _travelled(node.y, node.vy, seconds, rules.area_m)
        start, stop = kept_ends(world, slot)
        draw.path_gains(start, stop, world.relays, rules.path_loss_exponent, slow[PATH])
    if rules.shadowing_time_s < math.inf and rules.shadowing_db > 0.0:
        kept, key = (
            math.exp(-seconds / rules.shadowing_time_s),
            _drift_key(world, slot, tick, _SHADOWING),
        )
        shadows, fresh = slow[SHADOW], math.sqrt(1.0 - kept * kept)
        for link in range(len(shadows)):
            shadows[link] = kept * shadows[link] + fresh * rng.two_normals(key, link)[0]
    if rules.fades and rules.fading_time_s < math.inf:
        _scatter(
            world.scatter[slot],
            _drift_key(world, slot, tick, _FADING),
            math.exp(-seconds / rules.fading_time_s),
        )
    _multiply(world, slot)
    divide_by_noise(world, slot)


@only_with("paths")
def drift(world: World, first: int, stop: int) -> None:
    """Bring the links up to their next change, for these slots' pairs that were there by then."""
    clock, time_s, side = world.clock, world.clock.next_link_s, world.rules.area_m
    clock.relinks += 1
    for j in range(len(world.relays)):
        relay, node, seconds = world.relays[j], world.nodes[j], time_s - clock.linked_s
        relay.x, node.vx = _travelled(relay.x, node.vx, seconds, side)
        relay.y, node.vy = _travelled(relay.y, node.vy, seconds, side)
    for slot in range(first, stop):  # in the order of memory, which is what takes the time
        if world.pairs[slot].status != VACANT and world.pairs[slot].arrival_s < time_s:
            since_s = max(clock.linked_s, world.pairs[slot].arrival_s)
            _drift_pair(world, widened(slot), time_s - since_s)
    clock.linked_s = clock.moved_s = time_s
