"""The scoring network's inputs, worked out from the observation alone. Nothing here is learned."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_agents.raw_observations import check_batch
from escc_env import ChannelColumn as C
from escc_env import RelayColumn as R
from escc_env import RequestColumn as Q
from escc_env.lowlevel.episodes import BANDWIDTH_UNIT_MHZ, NARROW, WIDE
from escc_env.lowlevel.inputs import Array

PADDING = -1.0
"""In a row's first column: the row only pads a small network to the size of a larger one."""
CONTEXT, CHANNEL, OPTION = 15, 12, 9
"""How many features each kind of row has."""

_LN_WIDE, _LN_NARROW, _LN2 = math.log(WIDE), math.log(NARROW), math.log(2)
_MAX_NATS = 20.0


class Features(NamedTuple):
    """Arrays or tensors for B observations of L channels and O options. Powers are in units."""

    context: Any  # [B, 1, CONTEXT]
    channels: Any  # [B, L, CHANNEL]
    options: Any  # [B, O, OPTION]: direct, then each relay
    channel_weights: Any  # [B, 1, L]: averages over the real rows
    option_weights: Any  # [B, 1, O]
    alone: Any  # [B, L, O]: the newcomer's power with the channel to itself
    sharing: Any  # [B, L, O]: an estimate of what sharing the channel adds to that
    blocking: Any  # [B, 1]


def _exp(log: Array) -> Array:
    bounded: Array = np.exp(np.clip(log, -30.0, 16.0))
    return bounded


def _added_power(power: Array, elasticity: Array, slope: Array, load: Array) -> Array:
    """Treat a channel's pairs as one that has their power and marginal price, and add a newcomer.

    A pair needs `c (e^(y/a) - 1)`, whose elasticity at a = 1 is `y / (1 - e^-y)`. The split of time
    takes the first Newton steps of the simulator's own method.
    """
    y = np.minimum(2.0 * (elasticity - 1.0), elasticity)
    for _ in range(2):
        decay = np.exp(-y)
        y -= (y + elasticity * np.expm1(-y)) / np.maximum(1.0 - elasticity * decay, 1e-4)
        y = np.clip(y, 1e-3, _MAX_NATS)
    c, y = (power / np.expm1(y))[:, :, None], y[:, :, None]
    old_weight, new_weight = np.sqrt(c * y), np.sqrt(slope * load)
    old_half, new_half = 0.5 * y, 0.5 * load
    share = (new_half + new_weight / (new_weight + old_weight)) / (1.0 + old_half + new_half)
    for _ in range(2):
        share = np.clip(share, 1e-4, 1.0 - 1e-4)
        old_h = np.minimum(old_half / (1.0 - share), _MAX_NATS)
        new_h = np.minimum(new_half / share, _MAX_NATS)
        old_damping, new_damping = 1.0 / (1.0 + old_h), 1.0 / (1.0 + new_h)
        old_pull = old_weight * np.exp(old_h) * old_damping
        new_pull = new_weight * np.exp(new_h) * new_damping
        fixed = new_half * new_damping
        share = fixed + (1.0 - fixed - old_half * old_damping) * (new_pull / (new_pull + old_pull))
    share = np.clip(share, 1e-4, 1.0 - 1e-4)
    old = c * np.expm1(np.minimum(y / (1.0 - share), 2 * _MAX_NATS))
    added: Array = old - power[:, :, None] + slope * np.expm1(np.minimum(load / share, _MAX_NATS))
    return added


def _mean_weights(real: Array) -> Array:
    return (real / real.sum(1, keepdims=True, dtype=np.float32))[:, None, :]  # type: ignore[no-any-return]


def _stack(*columns: Array) -> Array:
    stacked = np.empty(
        (*np.broadcast_shapes(*(c.shape for c in columns)), len(columns)), np.float32
    )
    for index, column in enumerate(columns):
        stacked[..., index] = column
    return stacked


def features_of(observation: Mapping[str, Array], unit_w: float | Array) -> Features:
    """Features of a batch of observations, with one unit of power or one for each."""
    check_batch(observation)
    request, channels = observation["request"], observation["channels"]
    n_channels = channels.shape[1]
    n_options = (observation["mask"].shape[1] - 1) // n_channels
    relays = observation["relays"][:, : n_options - 1]
    log_unit = np.log(np.reshape(unit_w, (-1, 1)), dtype=np.float64).astype(np.float32)
    zero, one = np.zeros_like(request[:, :1]), np.ones_like(request[:, :1])

    def option_column(direct: Array, column: int) -> Array:
        return np.concatenate([direct, relays[:, :, column]], axis=1)

    real_channel = channels[:, :, C.OPEN] != PADDING
    real_option = option_column(one, R.FREE) != PADDING
    per_channel, per_option = _mean_weights(real_channel), _mean_weights(real_option)
    busy = channels[:, :, C.PAIRS] > 0
    log_power = channels[:, :, C.POWER] * _LN_WIDE - log_unit
    power = _exp(log_power) * busy
    elasticity = np.exp(
        np.clip((channels[..., C.PRICE] - channels[..., C.POWER]) * _LN_WIDE, 1e-3, 3)
    )
    relayed = np.arange(n_options, dtype=np.float32).clip(max=1)
    rate = np.exp(request[:, Q.RATE, None] * _LN_NARROW)
    demand = rate * (1 + relayed) * (_LN2 / BANDWIDTH_UNIT_MHZ)
    log_slope = option_column(-request[:, Q.DIRECT_LINK, None], R.COST) * _LN_WIDE - log_unit
    slope = _exp(log_slope)
    load = demand[:, None, :] * np.exp(-_LN_NARROW * channels[:, :, C.BANDWIDTH, None])
    load = np.minimum(load, _MAX_NATS)
    alone = slope[:, None, :] * np.expm1(load)
    sharing = _added_power(power, elasticity, slope[:, None, :], load) - alone
    sharing = np.maximum(sharing, 0) * busy[:, :, None]

    pressure = np.log1p(np.sqrt(power * elasticity))
    mean_pressure = (pressure * per_channel[:, 0]).sum(1, keepdims=True)
    least_pressure = np.where(real_channel, pressure, 99).min(1, keepdims=True)
    width = 8 * channels[:, :, C.BANDWIDTH].clip(-0.25, 0.25)
    channel_rows = _stack(
        channels[:, :, C.OPEN],
        busy,
        width,
        width - (width * per_channel[:, 0]).sum(1, keepdims=True),
        2 * channels[:, :, C.PAIRS],
        channels[:, :, C.RELAYED],
        np.clip(0.25 * log_power, -2, 2) * busy,
        2 * np.log1p(np.exp(channels[:, :, C.LOAD] * _LN_NARROW)) * busy,
        channels[:, :, C.ROOM],
        2 * pressure,
        2 * (pressure - mean_pressure),
        2 * (pressure - least_pressure),
    )

    weight = np.log1p(np.sqrt(slope * demand))
    free = option_column(zero, R.FREE).clip(min=0)
    saving = option_column(zero, R.USUAL_SAVING)
    usual = option_column(zero, R.USUAL_COST)
    n_relays = real_option.sum(1, keepdims=True, dtype=np.float32) - 1
    mean_usual = (usual * real_option).sum(1, keepdims=True) / n_relays.clip(min=1)
    option_rows = _stack(
        1 - relayed,
        free,
        2 * weight.clip(max=3),
        np.clip(0.25 * (log_slope + np.log(demand)), -2, 2),
        2 * (weight[:, :1] - weight).clip(-1, 2),
        3 * saving,
        3 * saving * free,
        (10 * (usual - mean_usual)).clip(-3, 3) * relayed,
        np.clip(usual * _LN_WIDE - log_unit - 2.5, -3, 3) * relayed,
    )

    column = request[:, :, None]
    left_s = np.exp(column[:, Q.TIME_LEFT] * _LN_NARROW)
    passed_s = left_s * column[:, Q.PROGRESS] / (1 - column[:, Q.PROGRESS]).clip(min=1e-6)
    log_channels = np.log(real_channel.sum(1, keepdims=True, dtype=np.float32))
    log_present = column[:, Q.PAIRS_PRESENT] * _LN_NARROW
    log_seen = column[:, Q.PAIRS_SEEN] * _LN_NARROW
    context = _stack(
        column[:, Q.PROGRESS] > 0,
        2 * np.exp(-left_s / 10),
        np.clip(left_s / 25, 0, 2),
        np.clip(np.log(left_s + passed_s) - 3, -3, 1),
        np.clip(log_seen - np.log(passed_s + 10), -3, 2),
        np.clip(log_seen - 2.5, -3, 2),
        np.clip(log_present - log_channels, -3, 2),
        np.clip(np.exp(log_present) / 10, 0, 4),
        np.clip(log_channels - 2.3, -1, 1),
        np.clip(np.log1p(n_relays) - 2, -2, 1),
        np.log1p(free.sum(1, keepdims=True)).clip(max=3),
        2 * mean_pressure,
        2 * weight[:, :1].clip(max=3),
        np.log1p(rate).clip(max=3) - 1.3,
        1 / (1 + _exp(column[:, Q.MAX_POWER] * _LN_WIDE - log_unit - 2)),
    )
    return Features(
        context,
        channel_rows,
        option_rows,
        per_channel,
        per_option,
        # Hopeless choices keep their order but stay small enough to learn beside.
        300 * np.log1p(alone / 300),
        300 * np.log1p(sharing / 300),
        300 * np.log1p(_exp(column[:, Q.BLOCKING_POWER] * _LN_WIDE - log_unit) / 300),
    )
