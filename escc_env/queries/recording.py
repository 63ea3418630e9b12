"""A drawn episode's gains by channel and link changes, written down as it runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline, kernel
from escc_env.engine.cross_links import cross_gain_on
from escc_env.engine.events import restart
from escc_env.engine.links import kept_ends
from escc_env.engine.state import Batch, NetworkData, World, links_on, widened, world_of
from escc_env.engine.timeline import next_moment
from escc_env.link_changes import LinkChanges
from escc_env.link_history import sampled
from escc_env.runtime.simulator import Simulator
from escc_env.scenario import Scenario, built
from escc_env.support import limits
from escc_env.support.aliases import Array, Table


class _Log(NamedTuple):
    """A row for each pair as it arrives, then one for each pair at each change."""

    time_s: Array
    pair: Array
    ends: Array  # [row, end, xyz]
    gains: Array  # [row, link, channel]; no links where positions say it all
    change_s: Array  # [change]
    relays: Array  # [change, relay, xyz]


@inline
def _note(world: World, slot: int, log: _Log, row: int) -> None:
    log.time_s[row], log.pair[row] = world.episode.time_s, world.pairs[slot].rank
    for end, point in enumerate(kept_ends(world, slot)):
        log.ends[row, end, 0], log.ends[row, end, 1], log.ends[row, end, 2] = point
    for k in range(log.gains.shape[2]):
        for link in range(log.gains.shape[1]):
            log.gains[row, link, k] = links_on(world, slot, k)[link]


@kernel
def _record(batch: Batch, data: NetworkData, log: _Log, rows: int) -> tuple[int, int]:
    """The first `rows` are the arrivals'. Returns the numbers of rows and of changes."""
    world = world_of(batch, 0, 0)
    restart(world, data)
    arrived = changes = 0
    while next_moment(world, data) > 0.0:
        changed = world.clock.relinks > changes
        for slot in world.queue[: world.episode.present]:
            if world.pairs[slot].rank >= arrived:
                _note(world, widened(slot), log, widened(world.pairs[slot].rank))
            elif changed:
                _note(world, widened(slot), log, rows)
                rows += 1
        if changed:
            log.change_s[changes] = world.episode.time_s
            for j in range(len(world.relays)):
                relay, place = world.relays[j], log.relays[changes, j]
                place[0], place[1], place[2] = relay.x, relay.y, relay.z
        arrived, changes = widened(world.episode.arrived), widened(world.clock.relinks)
    return rows, changes


def _showing_gains(scenario: Scenario, **fields: object) -> Simulator:
    """Its links are the true gains themselves."""
    no_noise = {"noise_w": 1.0, "noise_dbm_per_hz": None, "blocking_power_w": 0}
    in_time = {
        "csi_delay_s": 0,
        "shortfall_j_per_mbit": 0,
        "link_interval_s": scenario.link_interval_s,
    }
    return Simulator(built(scenario, no_noise | in_time | fields), 1)


def recorded_links(
    scenario: Scenario, seed: int, pairs: Table, has_gains: bool
) -> tuple[Array, LinkChanges]:
    """The pairs' gains as they arrive, laid out as `Network.link_gains`, and what changes later."""
    simulator = _showing_gains(scenario, interference=False)
    batch, rules, count = simulator.batch, simulator.batch.rules[0], len(pairs)
    stays_s = np.minimum(pairs["departure_s"], rules.horizon_s) - pairs["arrival_s"]
    rows, changes = int((stays_s / rules.link_interval_s).sum() * 1.01) + 3 * count, 2
    changes += math.ceil(1.01 * rules.horizon_s / rules.link_interval_s)
    shape = ((1 + 2 * scenario.relays) * has_gains, scenario.channels if rules.by_channel else 1)
    size = rows * (8 + math.prod(shape)) + changes * 3 * scenario.relays
    limits.check_memory(f"{rows:,} link changes", 8 * size)
    log = _Log(
        np.zeros(rows),
        np.zeros(rows, np.int64),
        np.zeros((rows, 2, 3)),
        np.zeros((rows, *shape)),
        np.zeros(changes),
        np.zeros((changes, scenario.relays, 3)),
    )
    batch.episode["seed"] = seed
    rows, changes = _record(batch, simulator.catalogue.data, log, count)
    gains, later = log.gains if rules.by_channel else log.gains[..., 0], slice(count, rows)
    when = log.time_s[later], log.pair[later]
    relays = (
        log.change_s[:changes].repeat(scenario.relays),
        np.tile(np.arange(scenario.relays), changes),
        log.relays[:changes].reshape(-1, 3),
    )
    return gains[:count], LinkChanges(
        gains=(*when, gains[later]) if has_gains else None,
        ends=(*when, log.ends[later]) if rules.speed_m_s else None,
        relays=relays if rules.relay_speed_m_s else None,
    )


@kernel
def _record_cross(batch: Batch, data: NetworkData, times_s: Array, gains: Array) -> int:
    """`gains[change, i, p, channel]`. Before a link begins, it has its first value."""
    world, arrived = world_of(batch, 0, 0), 0
    restart(world, data)
    changes = 0
    while next_moment(world, data) > 0.0:
        changed, changes = world.clock.relinks > changes, widened(world.clock.relinks)
        times_s[changes] = world.clock.linked_s
        for i in range(world.episode.present):  # as nobody leaves, slots are ranks
            for p in range(world.episode.present):
                first = 0 if max(i, p) >= arrived else changes + (not changed)
                for change in range(first, changes + 1):
                    for k in range(gains.shape[3]):
                        gains[change, i, p, k] = cross_gain_on(world, i, p, k)
        arrived = widened(world.episode.present)
    return changes + 1


def recorded_cross_gains(scenario: Scenario, seed: int, pairs: Table) -> tuple[Array, Any]:
    """The first cross gains, and their changes. Pairs that never meet get theirs too."""
    limits.check_interfering("interference", len(pairs))
    simulator = _showing_gains(scenario, mean_stay_s=None)
    batch, rules = simulator.batch, simulator.batch.rules
    samples = 3 + math.ceil(1.01 * rules[0].horizon_s / rules[0].link_interval_s)
    shape = (samples, len(pairs), len(pairs), scenario.channels if rules[0].by_channel else 1)
    limits.check_memory(f"the cross gains of {len(pairs):,} pairs over time", 8 * math.prod(shape))
    times_s, gains = np.zeros(samples), np.zeros(shape)
    batch.episode["seed"] = seed
    count = _record_cross(batch, simulator.catalogue.data, times_s, gains)
    gains = gains[:count] if rules[0].by_channel else gains[:count, ..., 0]
    stays = pairs["arrival_s"], pairs["departure_s"]
    return gains[0], sampled(times_s[:count], gains, gains[0], stays)
