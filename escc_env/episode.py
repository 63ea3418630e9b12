"""A seed's episode as a `Network`, to save, solve or replay."""

from typing import Any

import numpy as np

from escc_env import limits
from escc_env.core.export import list_layout, list_open, list_times
from escc_env.core.jit import Array, Table
from escc_env.core.state import RELAY, TRACE_PAIR
from escc_env.errors import whole_number
from escc_env.network import AvailabilityChange, Network
from escc_env.scenario import ScenarioLike, load_scenario
from escc_env.source import compile_rules, compile_source


def _availability(
    rules: Table, seed: np.uint64, pairs: Table, shape: tuple[int, int], times: Array, which: Array
) -> dict[str, Any]:
    """The channels open at first, and what each redraw of a channel changes."""
    relays, channels = shape
    epochs = np.zeros(channels, np.int64)

    def open_now(kind: str, index: int) -> Array:
        row = np.empty(channels, np.bool_)
        list_open(rules, seed, kind == "relay", index, epochs, row)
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


def generate(scenario: ScenarioLike = "paper", seed: int = 0, **overrides: Any) -> Network:
    """The episode that `env.reset(seed=seed)` starts, whole."""
    settings = load_scenario(scenario, **overrides)
    key = np.uint64(whole_number("seed", seed, 0, limits.MAX_SEED))
    if settings.network is not None:
        return settings.network
    rules, site = compile_rules(settings), compile_source(settings)
    count, changes = list_times(rules, key, np.zeros(0, TRACE_PAIR), np.zeros(0))
    pairs, times, which = (
        np.zeros(count, TRACE_PAIR),
        np.zeros(changes),
        np.zeros(changes, np.int64),
    )
    list_times(rules, key, pairs, times)

    has_gains = settings.shadowing_db > 0 or len(site.gains) > 0
    shape = (max(count, 1) if has_gains else 1, 1 + 2 * settings.relays)
    limits.check_memory(f"{count} pairs x {shape[1]} links", 8 * shape[0] * shape[1])
    gains, ends = np.empty(shape), np.empty((count, 2, 3))
    bandwidth, relays = np.empty(settings.channels), np.zeros(settings.relays, RELAY)
    list_layout(rules, key, site, bandwidth, relays, ends, gains, which)

    fields: dict[str, Any] = {}
    if len(site.positions) or not len(site.gains):
        middle = np.c_[relays["x"], relays["y"], relays["z"]]
        fields.update(source_m=ends[:, 0], destination_m=ends[:, 1], relay_m=middle)
    if has_gains:
        fields.update(
            direct_gain=gains[:count, 0],
            source_relay_gain=gains[:count, 1::2],
            relay_destination_gain=gains[:count, 2::2],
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
        path_loss_exponent=settings.path_loss_exponent,
        max_power_w=settings.max_power_w,
    )
