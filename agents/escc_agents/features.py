"""The scoring network's inputs, worked out from the observation alone. Nothing here is learned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_agents.estimates import (
    LN_NARROW,
    LN_WIDE,
    PADDING,
    Estimates,
    bounded_exp,
    estimates_of,
    layout_of,
    tamed,
)
from escc_agents.interfaces import check_batch
from escc_agents.level_features import level_effects, storage_features, without
from escc_agents.optional_features import Columns, optional_features, weighable
from escc_agents.own_scale import in_usual_band, own_unit_w, scale_features
from escc_agents.tasks import LEVEL_KEYS
from escc_env import ChannelColumn as C
from escc_env import RelayColumn as R
from escc_env import RequestColumn as Q
from escc_env.support.aliases import Array

CONTEXT, CHANNEL, OPTION = 15, 12, 9
"""How many features each kind of row has, without the optional keys."""


class Features(NamedTuple):
    """Arrays or tensors for B observations of L channels and O options. Powers are in units."""

    context: Any  # [B, 1, feature]
    channels: Any  # [B, L, feature]
    options: Any  # [B, O, feature]: direct, then each relay
    channel_weights: Any  # [B, 1, L]: averages over the real rows
    option_weights: Any  # [B, 1, O]
    alone: (
        Any  # [B, L, O]: the newcomer's cost with the channel to itself, and all that has no gate
    )
    sharing: Any  # [B, L, O]: an estimate of what sharing the channel adds to that
    blocking: Any  # [B, 1]
    effects: Any  # [B, effect, L, O]: parts of a cost, for the network to weigh
    levels: Any  # see `level_effects`; empty without levels
    storage: Any  # these two as `storage_features` gives them; empty without batteries
    drain: Any


def _mean_weights(real: Array) -> Array:
    return (real / real.sum(1, keepdims=True, dtype=np.float32))[:, None, :]  # type: ignore[no-any-return]


def _stack(columns: Columns) -> Array:
    stacked = np.empty(
        (*np.broadcast_shapes(*(c.shape for c in columns)), len(columns)), np.float32
    )
    for index, column in enumerate(columns):
        stacked[..., index] = column
    return stacked


def _channel_rows(channels: Array, real: Array, e: Estimates) -> tuple[Columns, Array]:
    """The rows, and the mean pressure on a channel."""
    per_channel = _mean_weights(real)[:, 0]
    pressure = np.log1p(np.sqrt(e.power * e.elasticity))
    mean_pressure = (pressure * per_channel).sum(1, keepdims=True)
    least_pressure = np.where(real, pressure, 99).min(1, keepdims=True)
    width = 8 * channels[:, :, C.BANDWIDTH].clip(-0.25, 0.25)
    return [
        channels[:, :, C.OPEN],
        e.busy,
        width,
        width - (width * per_channel).sum(1, keepdims=True),
        2 * channels[:, :, C.PAIRS],
        channels[:, :, C.RELAYED],
        np.clip(0.25 * e.log_power, -2, 2) * e.busy,
        2 * np.log1p(np.exp(channels[:, :, C.LOAD] * LN_NARROW)) * e.busy,
        channels[:, :, C.ROOM],
        2 * pressure,
        2 * (pressure - mean_pressure),
        2 * (pressure - least_pressure),
    ], mean_pressure


def _option_rows(options: Array, real: Array, weight: Array, e: Estimates) -> Columns:
    relayed = np.arange(options.shape[1], dtype=np.float32).clip(max=1)
    free = options[:, :, R.FREE].clip(min=0)
    saving, usual = options[:, :, R.USUAL_SAVING], options[:, :, R.USUAL_COST]
    n_relays = real.sum(1, keepdims=True, dtype=np.float32) - 1
    mean_usual = (usual * real).sum(1, keepdims=True) / n_relays.clip(min=1)
    return [
        1 - relayed,
        free,
        2 * weight.clip(max=3),
        np.clip(0.25 * (e.log_slope + np.log(e.demand)), -2, 2),
        2 * (weight[:, :1] - weight).clip(-1, 2),
        3 * saving,
        3 * saving * free,
        (10 * (usual - mean_usual)).clip(-3, 3) * relayed,
        np.clip(usual * LN_WIDE - e.log_unit - 2.5, -3, 3) * relayed,
    ]


def _progress(column: Array, n_channels: Array) -> Columns:
    """The context that tells of time and traffic."""
    left_s = np.exp(column[:, Q.TIME_LEFT] * LN_NARROW)
    passed_s = left_s * column[:, Q.PROGRESS] / (1 - column[:, Q.PROGRESS]).clip(min=1e-6)
    log_channels = np.log(n_channels)
    log_present = column[:, Q.PAIRS_PRESENT] * LN_NARROW
    log_seen = column[:, Q.PAIRS_SEEN] * LN_NARROW
    return [
        column[:, Q.PROGRESS] > 0,
        2 * np.exp(-left_s / 10),
        np.clip(left_s / 25, 0, 2),
        np.clip(np.log(left_s + passed_s) - 3, -3, 1),
        np.clip(log_seen - np.log(passed_s + 10), -3, 2),
        np.clip(log_seen - 2.5, -3, 2),
        np.clip(log_present - log_channels, -3, 2),
        np.clip(np.exp(log_present) / 10, 0, 4),
        np.clip(log_channels - 2.3, -1, 1),
    ]


def features_of(
    observation: Mapping[str, Array], unit_w: float | Array | None, optional: bool = False
) -> Features:
    """Features of a batch of observations, with one unit of power or one for each.

    Without a unit, each observation gives its own. No power is then tamed, so that the least
    estimate is the least at any scale.

    The `optional` ones are for a network that learns with reviews, gains by channel or other costs.
    """
    check_batch(observation)
    whole = in_usual_band(observation) if unit_w is None else observation
    observation = without(LEVEL_KEYS, whole)
    scale = (own_unit_w(observation), np.asarray) if unit_w is None else (unit_w, tamed)
    e, column = estimates_of(observation, *scale), observation["request"][:, :, None]
    relays, layout = observation["relays"], layout_of(observation)
    options = np.concatenate([np.zeros_like(relays[:, :1]), relays], 1)[:, : e.demand.shape[1]]
    real_channel = observation["channels"][:, :, C.OPEN] != PADDING
    real_option = options[:, :, R.FREE] != PADDING
    weight = np.log1p(np.sqrt(bounded_exp(e.log_slope) * e.demand))

    channel_rows, mean_pressure = _channel_rows(observation["channels"], real_channel, e)
    option_rows = _option_rows(options, real_option, weight, e)
    n_channels = real_channel.sum(1, keepdims=True, dtype=np.float32)
    context = [
        *_progress(column, n_channels),
        np.clip(np.log1p(real_option.sum(1, keepdims=True, dtype=np.float32) - 1) - 2, -2, 1),
        np.log1p(options[:, :, R.FREE].clip(min=0).sum(1, keepdims=True)).clip(max=3),
        2 * mean_pressure,
        2 * weight[:, :1].clip(max=3),
        np.log1p(e.rate).clip(max=3) - 1.3,
        1 / (1 + bounded_exp(column[:, Q.MAX_POWER] * LN_WIDE - e.log_unit - 2)),
    ]
    rows, effects = [context, channel_rows, option_rows], e.alone[:, None][:, :0]
    fixed, sharing = e.alone + e.circuits + e.moves[:, layout.grid], e.sharing
    if optional:
        sharing = weighable(e.sharing)
        fixed += e.sharing - sharing
        *more, effects = optional_features(observation, e, real_channel, unit_w is None)
        rows = [columns + added for columns, added in zip(rows, more)]
    if unit_w is None:
        wider = scale_features(whole, e, n_channels, real_option)
        rows = [rows[0] + wider[0], rows[1], rows[2] + wider[1]]
    blocking = e.tame(bounded_exp(column[:, Q.BLOCKING_POWER] * LN_WIDE - e.log_unit))
    nothing = blocking[:, :0]
    return Features._make(
        [
            *map(_stack, rows),
            _mean_weights(real_channel),
            _mean_weights(real_option),
            fixed,
            sharing,
            blocking + e.moves[:, [layout.block]],
            effects,
            level_effects(whole, e, blocking) if "transmit" in whole else nothing,
            *(storage_features(whole, e) if "storage" in whole else (nothing, nothing)),
        ]
    )
