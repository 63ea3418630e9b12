"""What a seed draws. Each value is a function of the seed and an index alone."""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine import randomness as rng
from escc_env.engine.randomness import Key
from escc_env.physics.radio import path_gain
from escc_env.support.aliases import Array, Record, Table

Point = tuple[float, float, float]

# Indices within a pair's or relay's key. Each end uses three, from _SOURCE or _DESTINATION.
_SOURCE, _DESTINATION, _RATE, _STAY, _SHADOWS, _NODES = 0, 3, 6, 7, 8, 9
_X_OR_NODE, _Y, _AVAILABILITY = range(3)
_LINKED_ATTEMPTS = 1000
"""On a measured site, ends are drawn this often at most. Then a link is searched for."""
_ATTEMPTS_PER_NODE = 40


@inline
def bandwidth(rules: Record, key: Key, channel: int) -> float:
    spread = rules.max_bandwidth_mhz - rules.min_bandwidth_mhz
    return float(rules.min_bandwidth_mhz + spread * rng.uniform(key, channel))


@inline
def rate(rules: Record, pair_key: Key) -> float:
    return float(
        rules.min_rate_mbps
        + (rules.max_rate_mbps - rules.min_rate_mbps) * rng.uniform(pair_key, _RATE)
    )


@inline
def departure(rules: Record, pair_key: Key, arrival_s: float) -> float:
    # The floor keeps the sum above the arrival time.
    stay = max(rules.mean_stay_s * rng.exponential(pair_key, _STAY), arrival_s * 1e-15)
    return float(arrival_s + stay)


@inline
def arrival(rules: Record, gap_key: Key, rank: int, previous_s: float) -> float:
    if rank < rules.initial_pairs and previous_s == 0.0:
        return 0.0
    return float(previous_s + rng.exponential(gap_key, rank) / rules.arrival_rate)


@inline
def change_time(rules: Record, seed: Key, index: int, previous_s: float) -> float:
    gap = rng.exponential(rng.stream(seed, rng.CHANGES), 2 * index)
    return float(previous_s + gap / rules.availability_change_rate)


@inline
def changed_channel(seed: Key, index: int, channels: int) -> int:
    return rng.below(rng.stream(seed, rng.CHANGES), 2 * index + 1, channels)


@inline
def _open_to(rules: Record, key: Key, end: int, channel: int, epoch: int) -> bool:
    draws = rng.subkey(rng.subkey(key, end + _AVAILABILITY), channel)
    return bool(rng.uniform(draws, epoch) < rules.open_probability)


@helper
def open_to_relay(rules: Record, seed: Key, relay: int, channel: int, epoch: int) -> bool:
    key = rng.subkey(rng.stream(seed, rng.RELAYS), relay)
    return _open_to(rules, key, 0, channel, epoch)


@helper
def open_to_pair(rules: Record, pair_key: Key, channel: int, epoch: int) -> bool:
    return _open_to(rules, pair_key, _SOURCE, channel, epoch) and _open_to(
        rules, pair_key, _DESTINATION, channel, epoch
    )


@inline
def point_of(rules: Record, positions: Array, node: int) -> Point:
    if not rules.has_positions:
        return 0.0, 0.0, 0.0
    at = rules.first_node + node
    return positions[at, 0], positions[at, 1], positions[at, 2]


@inline
def _point_in_area(rules: Record, key: Key, end: int) -> Point:
    x, y = rng.uniform(key, end + _X_OR_NODE), rng.uniform(key, end + _Y)
    return rules.area_m * x, rules.area_m * y, 0.0


@inline
def _reflected(x: float, side: float) -> float:
    x = x % (2.0 * side) if side > 0.0 else 0.0
    return min(x, 2.0 * side - x)


@only_with("link_m")
def _point_near(rules: Record, key: Key, source: Point) -> Point:
    radius = rules.link_m * math.sqrt(rng.uniform(key, _DESTINATION + _X_OR_NODE))
    angle = 2.0 * math.pi * rng.uniform(key, _DESTINATION + _Y)
    x, y = source[0] + radius * math.cos(angle), source[1] + radius * math.sin(angle)
    return _reflected(x, rules.area_m), _reflected(y, rules.area_m), 0.0


@inline
def _relays_on(relays: Table, count: int, node: int) -> bool:
    found = False
    for j in range(count):
        found |= relays[j].node == node
    return found


@only_with("site_nodes")
def _other_node(key: Key, nodes: int, relays: Table, count: int, avoid: int) -> int:
    """A site's node that is neither `avoid` nor one of the first `count` relays."""
    attempt = 0
    while True:
        node = rng.below(key, attempt, nodes)
        if node != avoid and not _relays_on(relays, count, node):
            return node
        attempt += 1


@inline
def site_gain(rules: Record, gains: Array, start: int, end: int, layer: int) -> float:
    link = start * rules.site_nodes + end
    return float(gains[rules.first_gain + link * max(rules.paths, 1) + layer])


@inline
def _linked(rules: Record, gains: Array, start: int, end: int) -> bool:
    found = False
    for layer in range(max(rules.paths, 1)):
        found |= site_gain(rules, gains, start, end, layer) > 0.0
    return found


@only_with("site_nodes")
def _next_link(rules: Record, gains: Array, relays: Table, count: int, first: int) -> int:
    """From `first` on, a measured link that touches none of the first `count` relays; else -1."""
    nodes = rules.site_nodes
    for step in range(nodes * nodes):
        link = (first + step) % (nodes * nodes)
        start, end = link // nodes, link % nodes
        if start != end and _linked(rules, gains, start, end):
            if not (_relays_on(relays, count, start) or _relays_on(relays, count, end)):
                return int(link)
    return -1


@only_with("site_nodes")
def _place_on_site(rules: Record, key: Key, gains: Array, relays: Table, j: int) -> None:
    """A measured site's relay leaves the pairs a link, and can serve one while any node is left.

    After the site's gains comes a number for each node, which is positive if it can.
    """
    nodes = rules.site_nodes
    for attempt in range(2 * _ATTEMPTS_PER_NODE * nodes):
        relays[j].node = _other_node(
            rng.subkey(key, attempt) if attempt else key, nodes, relays, j, -1
        )
        if not rules.has_gains:
            return
        serves = gains[rules.first_gain + nodes * nodes * max(rules.paths, 1) + relays[j].node] > 0
        if serves or attempt >= _ATTEMPTS_PER_NODE * nodes:
            leaves_a_link = _next_link(rules, gains, relays, j + 1, 0) >= 0
            if leaves_a_link or _next_link(rules, gains, relays, j, 0) < 0:
                return


@inline
def place_relays(rules: Record, seed: Key, positions: Array, gains: Array, relays: Table) -> None:
    keys = rng.stream(seed, rng.RELAYS)
    for j in range(len(relays)):
        relay, key = relays[j], rng.subkey(keys, j)
        if rules.site_nodes:
            _place_on_site(rules, rng.subkey(key, _X_OR_NODE), gains, relays, j)
            relay.x, relay.y, relay.z = point_of(rules, positions, relay.node)
        else:
            relay.x, relay.y, relay.z = _point_in_area(rules, key, 0)


@inline
def gain_over(a: Point, b: Point, exponent: float) -> float:
    dx, dy, dz = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return path_gain(dx * dx + dy * dy + dz * dz, exponent)


@inline
def path_gains(source: Point, end: Point, relays: Table, exponent: float, out: Array) -> None:
    """A pair's row of link gains, from distances."""
    out[0] = gain_over(source, end, exponent)
    for j in range(len(relays)):
        relay = (relays[j].x, relays[j].y, relays[j].z)
        out[2 * j + 1] = gain_over(source, relay, exponent)
        out[2 * j + 2] = gain_over(relay, end, exponent)


@only_with("site_nodes")
def site_ends(rules: Record, key: Key, gains: Array, relays: Table) -> tuple[int, int]:
    nodes, start, end = rules.site_nodes, 0, 0
    for attempt in range(_LINKED_ATTEMPTS):
        draws = rng.subkey(key, _NODES + attempt)
        start = _other_node(rng.subkey(draws, 0), nodes, relays, len(relays), -1)
        end = _other_node(rng.subkey(draws, 1), nodes, relays, len(relays), start)
        if not rules.has_gains or _linked(rules, gains, start, end):
            return start, end
    link = _next_link(rules, gains, relays, len(relays), start * nodes + end)
    return (start, end) if link < 0 else (link // nodes, link % nodes)


@inline
def pair_ends(
    rules: Record, key: Key, positions: Array, gains: Array, relays: Table
) -> tuple[Point, Point]:
    """The positions of a pair's source and destination."""
    if rules.site_nodes == 0:
        source = _point_in_area(rules, key, _SOURCE)
        if rules.link_m < math.inf:
            return source, _point_near(rules, key, source)
        return source, _point_in_area(rules, key, _DESTINATION)
    start, end = site_ends(rules, key, gains, relays)
    return point_of(rules, positions, start), point_of(rules, positions, end)


@inline
def unshadowed_gains(
    rules: Record, key: Key, positions: Array, gains: Array, relays: Table, layer: int, out: Array
) -> None:
    """A pair's row of link gains: measured, perhaps on one channel, or from distances."""
    if rules.has_gains:
        start, end = site_ends(rules, key, gains, relays)
        out[0] = site_gain(rules, gains, start, end, layer)
        for j in range(len(relays)):
            out[2 * j + 1] = site_gain(rules, gains, start, relays[j].node, layer)
            out[2 * j + 2] = site_gain(rules, gains, relays[j].node, end, layer)
    else:
        source, destination = pair_ends(rules, key, positions, gains, relays)
        path_gains(source, destination, relays, rules.path_loss_exponent, out)


@inline
def shadow_key(pair_key: Key) -> Key:
    """Its normals are the links' shadowing as the pair arrives, in standard deviations."""
    return rng.subkey(pair_key, _SHADOWS)


@inline
def pair_gains(
    rules: Record, key: Key, positions: Array, gains: Array, relays: Table, out: Array
) -> None:
    """A pair's row of link gains, where they are alike on all channels and never change."""
    unshadowed_gains(rules, key, positions, gains, relays, 0, out)
    if rules.shadowing_db > 0.0:
        shadows = shadow_key(key)
        for link in range(len(out)):
            out[link] *= math.pow(10.0, 0.1 * rules.shadowing_db * rng.normal(shadows, link))
