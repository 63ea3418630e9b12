"""The values of a drawn episode, listed so that it can be saved."""

from escc_env.core import draw
from escc_env.core import randomness as rng
from escc_env.core.jit import Array, Table, kernel
from escc_env.core.randomness import Key
from escc_env.core.state import Source


@kernel
def list_times(rules: Table, seed: Key, pairs: Table, changes: Array) -> tuple[int, int]:
    """Count the arrivals and changes before the horizon, and list as many as fit."""
    rule = rules[0]
    gaps, keys = rng.stream(seed, rng.GAPS), rng.stream(seed, rng.PAIRS)
    arrived = changed = 0
    time_s = draw.arrival(rule, gaps, arrived, 0.0)
    while time_s < rule.horizon_s:
        if arrived < len(pairs):
            pair, key = pairs[arrived], rng.subkey(keys, arrived)
            pair.arrival_s, pair.departure_s = time_s, draw.departure(rule, key, time_s)
            pair.rate_mbps = draw.rate(rule, key)
        arrived += 1
        time_s = draw.arrival(rule, gaps, arrived, time_s)
    time_s = draw.change_time(rule, seed, changed, 0.0)
    while time_s < rule.horizon_s:
        if changed < len(changes):
            changes[changed] = time_s
        changed += 1
        time_s = draw.change_time(rule, seed, changed, time_s)
    return arrived, changed


@kernel
def list_layout(
    rules: Table,
    seed: Key,
    site: Source,
    bandwidth: Array,
    relays: Table,
    ends: Array,
    gains: Array,
    changed_channels: Array,
) -> None:
    """Fill in the channels, the relays, each pair's ends and gains, and each change's channel."""
    rule = rules[0]
    for k in range(len(bandwidth)):
        bandwidth[k] = draw.bandwidth(rule, rng.stream(seed, rng.BANDWIDTHS), k)
    draw.place_relays(rule, seed, site.positions, site.gains, relays)
    for rank in range(len(ends)):
        key, row = rng.subkey(rng.stream(seed, rng.PAIRS), rank), gains[rank % len(gains)]
        start, end = draw.place_pair(rule, key, site.positions, site.gains, relays, row)
        ends[rank, 0, 0], ends[rank, 0, 1], ends[rank, 0, 2] = start
        ends[rank, 1, 0], ends[rank, 1, 1], ends[rank, 1, 2] = end
    for index in range(len(changed_channels)):
        changed_channels[index] = draw.changed_channel(seed, index, len(bandwidth))


@kernel
def list_open(rules: Table, seed: Key, relay: bool, index: int, epochs: Array, out: Array) -> None:
    """The channels open to one relay or pair, given each channel's latest redraw."""
    key = rng.subkey(rng.stream(seed, rng.PAIRS), index)
    for k in range(len(out)):
        if relay:
            out[k] = draw.open_to_relay(rules[0], seed, index, k, epochs[k])
        else:
            out[k] = draw.open_to_pair(rules[0], key, k, epochs[k])


@kernel
def list_path_gains(
    sources: Array, destinations: Array, relays: Table, exponent: float, out: Array
) -> None:
    """Each pair's row of link gains, from positions."""
    for i in range(len(out)):
        start, end = draw.point_of(sources, i), draw.point_of(destinations, i)
        draw.path_gains(start, end, relays, exponent, out[i])
