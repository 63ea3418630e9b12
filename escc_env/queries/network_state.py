"""The present of every episode as named arrays in physical units, with nothing of the future."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.engine import draw
from escc_env.engine.channel_cost import fill_added_powers
from escc_env.engine.cross_links import cross_gain_on
from escc_env.engine.links import ends_now, gain_on
from escc_env.engine.sending import (
    channel_cost_w,
    in_outage,
    known_capacity_mbps,
    lifted_in_outage,
    sent_powers,
)
from escc_env.engine.state import (
    ASLEEP,
    BLOCKED,
    NONE,
    SERVED,
    Batch,
    NetworkData,
    World,
    widened,
    world_of,
)
from escc_env.features import BATTERIES, BY_CHANNEL, COUNTING, INTERFERENCE, REVIEWS
from escc_env.physics.cost import node_costs
from escc_env.physics.relaying import DIRECT
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array, Table


class _Pairs(NamedTuple):
    """`[env, row]`: the request in row 0, then the placed pairs in arrival order."""

    present: Array
    id: Array
    arrival_s: Array
    rate_mbps: Array
    source_m: Array
    destination_m: Array
    link_gains: Array
    channels: Array
    source_energy_j: Array
    channel: Array
    relay: Array
    share: Array
    source_power_w: Array
    relay_power_w: Array
    capacity_mbps: Array
    level: Array
    in_outage: Array


_OF_A_REQUEST = _Pairs._fields[: _Pairs._fields.index("channel")]
_WITHOUT_LEVELS = _Pairs._fields[: _Pairs._fields.index("level")]


class _Relays(NamedTuple):
    """`[env, relay]`."""

    position_m: Array
    pair: Array
    power_w: Array
    energy_j: Array


@helper
def _put_point(world: World, point: draw.Point, out: Array) -> None:
    for axis in range(3):
        out[axis] = point[axis] if world.rules.has_positions else math.nan


@helper
def _describe(world: World, data: NetworkData, slot: int, out: _Pairs, env: int, row: int) -> None:
    """What holds of a pair wherever it is placed."""
    rules, pair = world.rules, world.pairs[slot]
    replayed = data.pairs[rules.first_pair + pair.rank].index if rules.replay else pair.rank
    out.id[env, row] = replayed
    start, end = ends_now(world, data, slot)
    _put_point(world, start, out.source_m[env, row])
    _put_point(world, end, out.destination_m[env, row])
    out.present[env, row], out.source_energy_j[env, row] = True, pair.source_j
    out.arrival_s[env, row], out.rate_mbps[env, row] = pair.arrival_s, pair.rate_mbps
    for k in range(out.link_gains.shape[3]):
        for link in range(out.link_gains.shape[2]):
            out.link_gains[env, row, link, k] = gain_on(world, slot, k, link)
    for k in range(len(world.channels)):
        out.channels[env, row, k] = world.pair_open[slot, k]


@inline
def _describe_service(
    world: World, slot: int, out: _Pairs, relays: _Relays, env: int, row: int
) -> None:
    pair, curve = world.pairs[slot], world.curves[slot]
    source_w, relay_w = sent_powers(world, slot)
    out.level[env, row], out.in_outage[env, row] = pair.level, in_outage(world, slot)
    unmetered_s = world.episode.time_s - world.channels[pair.channel].metered_s
    out.channel[env, row], out.relay[env, row] = pair.channel, pair.option - 1
    out.source_power_w[env, row], out.relay_power_w[env, row] = source_w, relay_w
    out.share[env, row], out.capacity_mbps[env, row] = curve.share, known_capacity_mbps(world, slot)
    costs_w = node_costs(world.rules, curve, (source_w, relay_w))
    out.source_energy_j[env, row] += costs_w[0] * unmetered_s
    if pair.option != DIRECT:
        j = pair.option - 1
        relays.pair[env, j], relays.power_w[env, j] = row - 1, relay_w
        relays.energy_j[env, j] += costs_w[1] * unmetered_s


@inline
def _list_placed(world: World, slots: Array) -> int:
    """Put the served and the blocked pairs' slots in arrival order, and count them."""
    count = 0
    for slot in world.queue[: world.episode.present]:
        pair, at = world.pairs[slot], count
        if pair.status in (SERVED, BLOCKED):
            while at > 0 and world.pairs[slots[at - 1]].rank > pair.rank:
                slots[at], at = slots[at - 1], at - 1
            slots[at], count = slot, count + 1
    return count


@kernel
def _fill(batch: Batch, data: NetworkData, pairs: _Pairs, relays: _Relays, slots: Array) -> None:
    for env in range(len(batch.episode)):
        world = world_of(batch, env, 0)
        for j in range(len(world.relays)):
            relay = world.relays[j]
            _put_point(world, (relay.x, relay.y, relay.z), relays.position_m[env, j])
            relays.energy_j[env, j] = relay.spent_j
        if world.episode.request != NONE:
            _describe(world, data, widened(world.episode.request), pairs, env, 0)
            pairs.in_outage[env, 0] = lifted_in_outage(world)
        for n in range(_list_placed(world, slots)):
            _describe(world, data, widened(slots[n]), pairs, env, n + 1)
            if world.pairs[slots[n]].status == SERVED:
                _describe_service(world, widened(slots[n]), pairs, relays, env, n + 1)


@kernel
def _fill_cross(batch: Batch, slots: Array, out: Array) -> None:
    """`out[env, i, p, layer]` has the rows of `_Pairs`."""
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        slots[0], count = world.episode.request, 1 + _list_placed(world, slots[1:])
        first = int(slots[0] == NONE) if world.rules.interference else count
        for i in range(first, count):
            for p in range(first, count):
                for k in range(out.shape[3]):
                    out[env, i, p, k] = cross_gain_on(
                        world, widened(slots[i]), widened(slots[p]), k
                    )


def _of_interference(simulator: Simulator, rows: int, layers: int) -> dict[str, Array]:
    gains = np.zeros((simulator.envs, rows, rows, layers))
    _fill_cross(simulator.batch, np.empty(rows, np.int32), gains)
    gains = gains if BY_CHANNEL in simulator.features.on else gains[..., 0]
    return {
        "pair_cross_gains": gains[:, 1:, 1:],
        "request_gains_from_pairs": gains[:, 0, 1:],
        "request_gains_to_pairs": gains[:, 1:, 0],
    }


@kernel
def _fill_costs(batch: Batch, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        for k in range(out.shape[1]):
            out[env, k] = channel_cost_w(world, k)


def channel_costs_w(simulator: Simulator) -> Array:
    """`[env, channel]`: what the served pairs count for, at the powers that they send."""
    costs_w: Array = simulator.batch.channels["power_w"].copy()
    if simulator.features.levels:
        _fill_costs(simulator.batch, costs_w)
    return costs_w


def relay_channels(batch: Batch) -> Array:
    """`[env, relay, channel]`: which are open. To a relay that sleeps, none is."""
    awake = batch.relays["holder"] != ASLEEP
    return batch.option_open[:, :, 1:].transpose(0, 2, 1) & awake[..., None]  # type: ignore[no-any-return]


def _of_levels(batch: Batch, rules: Table) -> dict[str, Array]:
    episode, are_watts = batch.episode, rules["levels_are_watts"][:, None]
    values, reviewed = rules["level_values"][:, : rules["levels"][0]], episode["current"] != NONE
    levels = batch.pairs["level"][np.arange(len(episode)), episode["request"]]
    return {
        "margins_db": 10 * np.log10(np.where(are_watts, math.nan, values)),
        "power_levels_w": np.where(are_watts, values, math.nan),
        "csi_delay_s": rules["csi_delay_s"],
        "request_level": np.where(reviewed, levels, 0).astype(np.int64),
    }


def _of_features(simulator: Simulator, rules: Table) -> dict[str, Array]:
    features, current = simulator.features, simulator.batch.episode["current"]
    state = {term.price: rules[term.price] for term in features.shown_terms if term.price}
    if COUNTING in features.on:
        state["radiated"] = rules["objective_is_radiated"]
    if REVIEWS in features.on:
        channel, option = simulator.layout.placements()[:, current]
        state |= {
            "review_interval_s": rules["review_interval_s"],
            "request_reviewed": current != NONE,
            "request_channel": np.where(current == NONE, NONE, channel),
            "request_relay": np.where(current == NONE, NONE, option - 1),
        }
    if features.levels:
        state |= _of_levels(simulator.batch, rules)
    if BATTERIES in features.on:
        state |= {name: rules[name] for name in ("relay_battery_j", "harvest_w")}
        state["relay_charge_j"] = simulator.batch.relays["charge_j"]
        state["relay_asleep"] = simulator.batch.relays["holder"] == ASLEEP
    return {name: array.copy() for name, array in state.items()}


def network_state(simulator: Simulator) -> dict[str, Array]:
    """Each array has an axis of environments. Rows of pairs are padded to the fullest of them."""
    batch, episode = simulator.batch, simulator.batch.episode
    placed = episode["present"] - episode["waiting"] - (episode["request"] != NONE)
    rows, by_relay = (simulator.envs, 1 + int(placed.max())), batch.relays.shape
    layers = simulator.channels if BY_CHANNEL in simulator.features.on else 1
    pairs = _Pairs(
        present=np.zeros(rows, np.bool_),
        id=np.full(rows, NONE),
        arrival_s=np.zeros(rows),
        rate_mbps=np.zeros(rows),
        source_m=np.zeros((*rows, 3)),
        destination_m=np.zeros((*rows, 3)),
        link_gains=np.zeros((*rows, 1 + 2 * simulator.relays, layers)),
        channels=np.zeros((*rows, simulator.channels), np.bool_),
        source_energy_j=np.zeros(rows),
        channel=np.full(rows, NONE),
        relay=np.full(rows, NONE),
        share=np.zeros(rows),
        source_power_w=np.zeros(rows),
        relay_power_w=np.zeros(rows),
        capacity_mbps=np.zeros(rows),
        level=np.zeros(rows, np.int64),
        in_outage=np.zeros(rows, np.bool_),
    )
    relays = _Relays(np.zeros((*by_relay, 3)), np.full(by_relay, NONE), *np.zeros((2, *by_relay)))
    _fill(batch, simulator.catalogue.data, pairs, relays, np.empty(rows[1], np.int32))
    rules = batch.rules.take(episode["entry"])
    if BY_CHANNEL not in simulator.features.on:
        pairs = pairs._replace(link_gains=pairs.link_gains[..., 0])
    of_a_pair = _Pairs._fields if simulator.features.levels else _WITHOUT_LEVELS
    noise_w, widths = 1 / rules["inverse_noise"], batch.channels["bandwidth"].copy()
    is_flat, interferes = (
        rules["noise_dbm_per_hz"] == math.inf,
        INTERFERENCE in simulator.features.on,
    )
    failing = {"request_in_outage": pairs.in_outage[:, 0]} if simulator.features.levels else {}
    return _of_features(simulator, rules) | {
        **failing,
        **(_of_interference(simulator, rows[1], layers) if interferes else {}),
        "time_s": episode["time_s"].copy(),
        "horizon_s": rules["horizon_s"].copy(),
        "noise_w": np.where(is_flat, noise_w, math.nan),
        "max_power_w": rules["max_power_w"].copy(),
        **{f"request_{name}": array[:, 0] for name, array in zip(_OF_A_REQUEST, pairs)},
        **{f"pair_{name}": array[:, 1:] for name, array in zip(of_a_pair, pairs)},
        **{f"relay_{name}": array for name, array in zip(_Relays._fields, relays)},
        "relay_channels": relay_channels(batch).copy(),
        "channel_bandwidth_mhz": widths,
        "channel_noise_w": noise_w[:, None] * np.where(is_flat[:, None], 1.0, widths),
        "channel_pairs": batch.channels["count"].astype(np.int64),
        "channel_power_w": channel_costs_w(simulator),
    }


@kernel
def _fill_added(batch: Batch, out: Array) -> None:
    for env in range(len(out)):
        fill_added_powers(world_of(batch, env, 0), out[env])


def added_powers(simulator: Simulator) -> Array:
    """`[env, action]`: what every action adds; infinite where it is illegal."""
    powers = np.empty((simulator.envs, simulator.layout.count))
    _fill_added(simulator.batch, powers)
    return powers
