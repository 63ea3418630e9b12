"""A seed's episode as a `Network`, to save, solve or replay."""

import functools
from typing import Any

import numpy as np

from escc_env.catalogue.entries import Catalogue, Entry
from escc_env.compiling.decorators import kernel, of_fixed_types
from escc_env.engine import draw
from escc_env.engine import randomness as rng
from escc_env.engine.randomness import Key
from escc_env.engine.state import RELAY, TRACE_PAIR, NetworkData
from escc_env.fields.declaration import Role
from escc_env.link_changes import LinkChanges
from escc_env.network import AvailabilityChange, Network
from escc_env.presets import ScenarioLike, load_sweep
from escc_env.queries.recording import recorded_cross_gains, recorded_links
from escc_env.replaying import network_at, with_rules
from escc_env.scenario import INTERFACE, Scenario, unusual
from escc_env.support import limits, notices
from escc_env.support.aliases import Array, Table
from escc_env.support.errors import whole_number


@kernel
def _list_times(rules: Table, seed: Key, pairs: Table, changes: Array) -> tuple[int, int]:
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
def _list_layout(
    rules: Table,
    seed: Key,
    site: NetworkData,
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
        key = rng.subkey(rng.stream(seed, rng.PAIRS), rank)
        if len(gains):
            draw.pair_gains(rule, key, site.positions, site.gains, relays, gains[rank])
        start, end = draw.pair_ends(rule, key, site.positions, site.gains, relays)
        ends[rank, 0, 0], ends[rank, 0, 1], ends[rank, 0, 2] = start
        ends[rank, 1, 0], ends[rank, 1, 1], ends[rank, 1, 2] = end
    for index in range(len(changed_channels)):
        changed_channels[index] = draw.changed_channel(seed, index, len(bandwidth))


@kernel
def _list_open(rules: Table, seed: Key, relay: bool, index: int, epochs: Array, out: Array) -> None:
    """The channels open to one relay or pair, given each channel's latest redraw."""
    key = rng.subkey(rng.stream(seed, rng.PAIRS), index)
    for k in range(len(out)):
        if relay:
            out[k] = draw.open_to_relay(rules[0], seed, index, k, epochs[k])
        else:
            out[k] = draw.open_to_pair(rules[0], key, k, epochs[k])


_times, _layout = of_fixed_types(_list_times), of_fixed_types(_list_layout)


def _availability(
    rules: Table, seed: np.uint64, pairs: Table, shape: tuple[int, int], times: Array, which: Array
) -> dict[str, Any]:
    """The channels open at first, and what each redraw of a channel changes."""
    relays, channels = shape
    epochs = np.zeros(channels, np.int64)

    def open_now(kind: str, index: int) -> Array:
        row = np.empty(channels, np.bool_)
        _list_open(rules, seed, kind == "relay", index, epochs, row)
        return row

    watched = {("relay", j): open_now("relay", j) for j in range(relays)}
    relay_open = np.reshape(list(watched.values()), shape).astype(np.bool_)
    pair_open = np.empty((len(pairs), channels), np.bool_)
    changes, arrived = [], 0
    for serial, time_s in enumerate([*times.tolist(), np.inf]):
        while arrived < len(pairs) and pairs["arrival_s"][arrived] < time_s:
            pair_open[arrived] = watched["pair", arrived] = open_now("pair", arrived)
            arrived += 1
        if serial == len(times):
            break
        epochs[which[serial]] = serial + 1
        before = watched
        watched = {
            (kind, index): open_now(kind, index)
            for kind, index in before
            if kind == "relay" or pairs["departure_s"][index] > time_s
        }
        changed = [who for who, row in watched.items() if (row != before[who]).any()]
        # A redraw that changes nothing is still an event, and replays round the same way with it.
        for kind, index in changed or list(watched)[:1]:
            listed = tuple(np.flatnonzero(watched[kind, index]).tolist())
            changes.append(AvailabilityChange(time_s, listed, **{kind: index}))
    return {"pair_channels": pair_open, "relay_channels": relay_open, "changes": changes}


@functools.lru_cache(maxsize=4)
def _catalogue(scenario: Scenario) -> Catalogue:
    return Catalogue([Entry(scenario, None)])


def generate(
    scenario: ScenarioLike = "paper", seed: int | np.random.Generator = 0, **overrides: Any
) -> Network:
    """The episode that `env.reset(seed=seed)` starts, whole.

    Given a generator, it draws the seed from it, among those of unseeded resets.
    """
    # A rule that is idle here may not be so once the network has other traffic.
    settings = load_sweep(scenario, overrides, [{}], spared=Role.RULE)[0]
    for field in unusual(settings, sorted(INTERFACE & overrides.keys())):
        notices.warn(f"{field}: changes no network; set it on the environment")
    if isinstance(seed, np.random.Generator):
        seed = int(seed.bit_generator.random_raw()) | 1 << 63
    seed = whole_number("seed", seed, 0, limits.MAX_SEED)
    return with_rules(network_at(settings, seed) or _draw(settings, np.uint64(seed)), settings)


def _draw(settings: Scenario, key: np.uint64) -> Network:
    catalogue = _catalogue(settings)
    rules, site = catalogue.rules, catalogue.data
    count, changes = _times(rules, key, np.zeros(0, TRACE_PAIR), np.zeros(0))
    pairs, times, which = (
        np.zeros(count, TRACE_PAIR),
        np.zeros(changes),
        np.zeros(changes, np.int64),
    )
    _times(rules, key, pairs, times)

    has_gains = bool(settings.shadowing_db or len(site.gains) or rules[0].gains_by_channel)
    shape = (count if has_gains and not rules[0].paths else 0, 1 + 2 * settings.relays)
    limits.check_memory(f"{count} pairs x {shape[1]} links", 8 * shape[0] * shape[1])
    gains, ends = np.empty(shape), np.empty((count, 2, 3))
    bandwidth, relays = np.empty(settings.channels), np.zeros(settings.relays, RELAY)
    _layout(rules, key, site, bandwidth, relays, ends, gains, which)

    fields: dict[str, Any] = {}
    if rules[0].paths:
        gains, fields["link_changes"] = recorded_links(settings, int(key), pairs, has_gains)
    if has_gains and settings.interference:
        fields["cross_gain"], cross = recorded_cross_gains(settings, int(key), pairs)
        tracks = vars(fields.get("link_changes") or LinkChanges())
        fields["link_changes"] = LinkChanges(**tracks | {"cross": cross})
    if len(site.positions) or not len(site.gains):
        middle = np.array([relays["x"], relays["y"], relays["z"]]).T
        fields.update(source_m=ends[:, 0], destination_m=ends[:, 1], relay_m=middle)
    if has_gains:
        fields.update(
            direct_gain=gains[:, 0],
            source_relay_gain=gains[:, 1::2],
            relay_destination_gain=gains[:, 2::2],
        )
    if settings.open_probability < 1:
        sizes = (settings.relays, settings.channels)
        fields.update(_availability(rules, key, pairs, sizes, times, which))
    return Network(
        **fields,
        rate_mbps=pairs["rate_mbps"],
        arrival_s=pairs["arrival_s"],
        departure_s=pairs["departure_s"],
        bandwidth_mhz=bandwidth,
        horizon_s=settings.horizon_s,
        noise_w=settings.noise_w,
        noise_dbm_per_hz=settings.noise_dbm_per_hz,
        path_loss_exponent=settings.path_loss_exponent,
        max_power_w=settings.max_power_w,
    )
