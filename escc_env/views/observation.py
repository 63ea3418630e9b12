"""What an agent sees. The past is noted once, so observing only reads.

Observing takes two passes. `observe` writes one environment's plain values, and `finish` takes the
logarithms for a block of environments in flat loops, which the compiler turns into SIMD code.
"""

import math
from typing import NamedTuple

import numpy as np

from escc_env.columns import (
    BANDWIDTH_UNIT_MHZ,
    ChannelColumn,
    PairColumn,
    RelayColumn,
    RequestColumn,
)
from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import NONE
from escc_env.engine.channel_cost import planned_cost
from escc_env.engine.state import BLOCKED, SERVED, World, links_on
from escc_env.features import REVIEWS
from escc_env.physics.radio import LN2
from escc_env.physics.relaying import hops, slope_through
from escc_env.support.aliases import Array
from escc_env.views.logarithms import rough_wide, take_logs, take_logs_in_place

_MAX_COST = 1e16


@inline
def note_request(world: World) -> None:
    """Add the pair on offer to the running sums, and mark the channels that are open to it."""
    episode = world.episode
    if episode.request == NONE:
        return
    links, fresh = (
        world.links[episode.request, 0],
        1.0 if episode.noted == episode.decisions else 0.0,
    )
    sd = links[0]
    direct = min(1.0 / sd, _MAX_COST)
    weight = fresh * world.pairs[episode.request].rate_mbps if sd > 0.0 else 0.0
    episode.direct_cost_sum += weight * direct
    for j in range(len(world.relays)):
        relay = world.relays[j]
        slope = relay.request_slope = slope_through(links, j)
        relay.cost_sum += fresh * rough_wide(min(slope, _MAX_COST))
        relay.saving_sum += weight * max(direct - 2.0 * slope, 0.0)
    episode.noted = episode.decisions + 1
    for k in range(0 if world.rules.unconstrained else len(world.channels)):
        world.channel_rows[k, ChannelColumn.OPEN.value] = world.pair_open[episode.request, k]


@inline
def _note_pairs_savings(world: World, slot: int, out: Array) -> None:
    pair, curve, radiated = world.pairs[slot], world.curves[slot], world.rules.objective_is_radiated
    links, factor = links_on(world, slot, pair.channel), 1.0 if radiated else 2.0
    load = pair.rate_mbps * LN2 / world.channels[pair.channel].bandwidth
    own = curve.slope * (1.0 if curve.transmitters == 1 else factor)
    for j in range(len(out)):
        slope = slope_through(links, j)
        out[j] = load * (own - factor * slope)
    curve.new = False


@only_with(REVIEWS.name)
def note_savings(world: World, savings: Array) -> None:
    """What each served pair would save by changing to each relay, at low SNR.

    They are kept, as reading every pair's links for each observation would be slow.
    """
    for slot in range(world.episode.peak):
        if world.pairs[slot].status != SERVED:
            for j in range(len(world.relays)):
                savings[slot, j] = 0.0
        elif world.curves[slot].new:
            _note_pairs_savings(world, slot, savings[slot])


BLOCK = 16
"""Environments to a block: few enough that their outputs stay in the first-level cache."""
_NO_PRICE = 100.0
"""Stands for the price where no pair can be blocked. Stored weights have learned with it."""


class Outputs(NamedTuple):
    """What a step hands back, for every environment of a batch."""

    request: Array  # [env, column]
    channels: Array  # [env, channel, column]
    relays: Array  # [env, relay, column]
    pairs: Array  # [env, slot, column]; no slots unless the observation is full
    mask: Array  # [env, action] float32
    action_mask: Array  # [env, action] int8
    report: Array  # [Report, env]
    flags: Array  # [Flag, env]
    optional: Array  # [env, value] the keys of `optional_keys.py`, end to end
    flat: Array  # [env, value] a flat observation or the shortlist's; else no values


class Scales(NamedTuple):
    """`log_scales` of each table, repeated for every row of a block."""

    request: Array
    channels: Array
    relays: Array
    pairs: Array
    keys: int  # `OptionalKeys.bits`


@inline
def _copy(source: Array, target: Array) -> None:
    old, new = source.flat, target.flat
    for i in range(source.size):
        new[i] = old[i]


@inline
def _observe_request(world: World, request: Array, relays: Array) -> None:
    """The columns that describe the pair on offer, and the running means that it has joined."""
    episode = world.episode
    rate, links = world.pairs[episode.request].rate_mbps, world.links[episode.request, 0]
    sd = links[0]
    per_request = 1.0 / episode.noted
    per_cost = 1.0 / max(episode.direct_cost_sum, 1e-300)
    request[RequestColumn.RATE.value] = rate
    request[RequestColumn.DIRECT_LINK.value] = sd
    usual_w = episode.direct_cost_sum * per_request * (LN2 / BANDWIDTH_UNIT_MHZ)
    request[RequestColumn.USUAL_POWER.value] = usual_w
    for j in range(len(world.relays)):
        relay, (sr, rd) = world.relays[j], hops(links, j)
        relays[j, RelayColumn.FREE.value] = relay.holder == NONE
        relays[j, RelayColumn.SOURCE_LINK.value] = sr
        relays[j, RelayColumn.DESTINATION_LINK.value] = rd
        relays[j, RelayColumn.COST.value] = relay.request_slope
        relays[j, RelayColumn.USUAL_COST.value] = relay.cost_sum * per_request
        relays[j, RelayColumn.USUAL_SAVING.value] = relay.saving_sum * per_cost


@inline
def _observe_no_request(request: Array, relays: Array) -> None:
    """Values that come out as zeros."""
    request[RequestColumn.RATE.value] = request[RequestColumn.DIRECT_LINK.value] = 1.0
    request[RequestColumn.USUAL_POWER.value] = 1.0
    for j in range(len(relays)):
        relays[j, RelayColumn.SOURCE_LINK.value] = relays[j, RelayColumn.DESTINATION_LINK.value] = (
            1.0
        )
        relays[j, RelayColumn.COST.value] = 1.0
        relays[j, RelayColumn.FREE.value] = relays[j, RelayColumn.USUAL_COST.value] = 0.0
        relays[j, RelayColumn.USUAL_SAVING.value] = 0.0


@inline
def observe_pair(world: World, slot: int, row: Array) -> None:
    pair, curve = world.pairs[slot], world.curves[slot]
    served, blocked = pair.status == SERVED, pair.status == BLOCKED
    row[PairColumn.SERVED.value], row[PairColumn.BLOCKED.value] = served, blocked
    row[PairColumn.CHANNEL.value] = (pair.channel + 1) / len(world.channels) if served else 0.0
    row[PairColumn.RELAY.value] = pair.option / max(len(world.relays), 1) if served else 0.0
    row[PairColumn.RATE.value] = pair.rate_mbps if served or blocked else 1.0
    direct = links_on(world, slot, pair.channel if served else NONE)[0]
    row[PairColumn.DIRECT_LINK.value] = direct if served or blocked else 1.0
    row[PairColumn.SHARE.value] = curve.share if served else 0.0
    row[PairColumn.POWER.value] = planned_cost(world, slot) if served else 1.0


@inline
def observe(world: World, out: Outputs, env: int, row: int) -> None:
    """Write one environment's plain observed values. `finish` explains `row`."""
    rules, episode = world.rules, world.episode
    request, relays = out.request[env], out.relays[row]
    if episode.request == NONE or len(world.relays) == 0:
        _observe_no_request(request, relays)
    if episode.request != NONE:
        _observe_request(world, request, relays)
    request[RequestColumn.TIME_LEFT.value] = rules.horizon_s - episode.time_s
    request[RequestColumn.PROGRESS.value] = episode.time_s / rules.horizon_s
    request[RequestColumn.PAIRS_PRESENT.value] = max(episode.present, 1)
    request[RequestColumn.PAIRS_SEEN.value] = max(episode.noted, 1)
    request[RequestColumn.MAX_POWER.value] = rules.max_power_w
    priced = rules.blocking_power_w < math.inf
    request[RequestColumn.BLOCKING_POWER.value] = rules.blocking_w if priced else _NO_PRICE
    # A pair keeps its slot's row for its whole stay; the heap's order would show who leaves.
    for slot in range(out.pairs.shape[1]):
        observe_pair(world, slot, out.pairs[env, slot])


@helper
def _append(rows: Array, flat: Array, at: int) -> int:
    """Copy each environment's values into its flat row from `at` on, and return where they end."""
    values, width = rows.flat, rows.size // len(rows)
    for env in range(len(rows)):
        row = flat[env, at:]
        for i in range(width):
            row[i] = values[np.uintp(env * width + i)]  # unsigned, or it would not vectorise
    return int(at + width)


@helper
def finish(
    channel_rows: Array, masks: Array, out: Outputs, scales: Scales, start: int, stop: int, row: int
) -> None:
    """Complete the outputs of a block of environments.

    Its large tables begin at `row`. For a flat observation they are only a stage, so every block
    uses the same rows, which stay in the cache.
    """
    end = row + stop - start
    channels, relays, mask = out.channels[row:end], out.relays[row:end], out.mask[row:end]
    take_logs(channel_rows[start:stop], channels, scales.channels)
    take_logs_in_place(out.request[start:stop], scales.request)
    take_logs_in_place(relays, scales.relays)
    take_logs_in_place(out.pairs[start:stop], scales.pairs)
    _copy(masks[start:stop], mask)
    _copy(masks[start:stop], out.action_mask[start:stop])
    if out.flat.shape[1]:
        flat = out.flat[start:stop]
        at = _append(mask, flat, _append(channels, flat, 0))
        at = _append(out.request[start:stop], flat, _append(relays, flat, at))
        _append(out.optional[start:stop], flat, at)
