"""What each action would add to the network's cost, estimated from the observation alone.

The estimates ignore the cap, so they are too low where it binds.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from escc_env import ChannelColumn as C
from escc_env import RelayColumn as R
from escc_env import RequestColumn as Q
from escc_env import ReviewColumn, RulesColumn
from escc_env.columns import BANDWIDTH_UNIT_MHZ, NARROW, WIDE
from escc_env.engine.actions import Layout
from escc_env.support.aliases import Array

LN_WIDE, LN_NARROW = math.log(WIDE), math.log(NARROW)
PADDING = -1.0
"""In a row's first column: the row only pads a small network to the size of a larger one."""
_MAX_NATS = 20.0
_LASTS_S = 3.0
"""For how long a move is first expected to pay. Training reweights it."""


class Estimates(NamedTuple):
    """For B observations of L channels and O options. Powers are in units, and lack circuits."""

    log_unit: Array  # [B, 1]
    busy: Array  # [B, L]
    log_power: Array  # [B, L]
    power: Array  # [B, L]
    elasticity: Array  # [B, L]: the marginal price over the power
    rate: Array  # [B, 1]
    demand: Array  # [B, O]: nats on a channel of the unit's width
    log_slope: Array  # [B, O]: under the mean gains of all channels
    load: Array  # [B, L, O]: nats with the channel to itself
    usual: Array  # [B, L, O]: `alone` under the mean gains
    alone: Array  # [B, L, O]: the newcomer's power with the channel to itself
    sharing: Array  # [B, L, O]: what sharing the channel adds to that
    circuits: Array  # [B, 1, O]
    moves: Array  # [B, action]: the price of a move, as a power, where the action is one
    move: Array  # [B, 1]: that price
    tame: Callable[[Array], Array]  # what was done to these powers


def layout_of(observation: Mapping[str, Array]) -> Layout:
    levels = observation["transmit_levels"].shape[1] if "transmit_levels" in observation else 1
    return Layout.of_count(observation["mask"].shape[1], observation["channels"].shape[1], levels)


def bounded_exp(log: Array) -> Array:
    bounded: Array = np.exp(np.clip(log, -30.0, 16.0))
    return bounded


def tamed(power: Array) -> Array:
    """Hopeless choices keep their order but stay small enough to learn beside."""
    small: Array = 300 * np.log1p(power / 300)
    return small


def _share(old_weight: Array, old_half: Array, new_weight: Array, new_half: Array) -> Array:
    """The newcomer's share of time, by the first Newton steps of the simulator's own method.

    At the best split, each side's share `a` is in proportion to `weight * e^(half / a)`.
    """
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
    return np.clip(share, 1e-4, 1.0 - 1e-4)  # type: ignore[no-any-return]


def _added_power(power: Array, elasticity: Array, slope: Array, load: Array) -> Array:
    """Treat a channel's pairs as one that has their power and marginal price, and add a newcomer.

    A pair needs `c (e^(y/a) - 1)`, whose elasticity at a = 1 is `y / (1 - e^-y)`.
    """
    y = np.minimum(2.0 * (elasticity - 1.0), elasticity)
    for _ in range(2):
        decay = np.exp(-y)
        y -= (y + elasticity * np.expm1(-y)) / np.maximum(1.0 - elasticity * decay, 1e-4)
        y = np.clip(y, 1e-3, _MAX_NATS)
    c, y = (power / np.expm1(y))[:, :, None], y[:, :, None]
    share = _share(np.sqrt(c * y), 0.5 * y, np.sqrt(slope * load), 0.5 * load)
    old = c * np.expm1(np.minimum(y / (1.0 - share), 2 * _MAX_NATS))
    added: Array = old - power[:, :, None] + slope * np.expm1(np.minimum(load / share, _MAX_NATS))
    return added


def _added_radiated(price: Array, y: Array, slope: Array, load: Array) -> Array:
    """The same for pairs that radiate `c a (e^(y/a) - 1)`, known by their load and price.

    That price is `c (e^y (y - 1) + 1)`, which is close to `c y^2 e^(0.7 y) / 2`.
    """
    y = np.clip(y, 1e-3, _MAX_NATS)[:, :, None]
    c = 2.0 * price[:, :, None] / (y * y * np.exp(0.7 * y))
    share = _share(np.sqrt(c) * y, 0.35 * y, np.sqrt(slope) * load, 0.35 * load)
    old = (1.0 - share) * np.expm1(np.minimum(y / (1.0 - share), _MAX_NATS)) - np.expm1(y)
    added: Array = c * old + slope * share * np.expm1(np.minimum(load / share, _MAX_NATS))
    return added


def links_of(observation: Mapping[str, Array], relays: int, by_channel: bool = True) -> Array:
    """`request_links`, or else the mean gains in its layout, with one row for all channels."""
    if by_channel and "request_links" in observation:
        return observation["request_links"]
    both = observation["relays"][:, :relays, R.SOURCE_LINK : R.DESTINATION_LINK + 1]
    direct = observation["request"][:, Q.DIRECT_LINK, None]
    return np.concatenate([direct, both.reshape(len(both), -1)], 1)[:, None, :]


def _log_slopes(links: Array) -> Array:
    """`slope_through` of the simulator, for each channel, after the direct link's."""
    gains = np.exp(links * LN_WIDE)
    sd, sr, rd = gains[:, :, :1], gains[:, :, 1::2], gains[:, :, 2::2]
    helped = (rd + sr - sd).clip(min=0) / (sr * rd)
    slopes = np.where(np.minimum(sr, rd) > sd, helped, 1 / np.minimum(sr, sd))
    return np.log(np.concatenate([1 / sd, slopes], 2))  # type: ignore[no-any-return]


def _moves(
    observation: Mapping[str, Array], log_unit: Array, tame: Callable[[Array], Array]
) -> tuple[Array, Array]:
    if "review" not in observation:
        return np.zeros_like(observation["mask"]), np.zeros_like(observation["mask"][:, :1])
    review, current = observation["review"][:, :, None], observation["review_action"]
    left_s = np.exp(observation["request"][:, Q.TIME_LEFT, None] * LN_NARROW)
    lasts_s = np.maximum(np.exp(review[:, ReviewColumn.INTERVAL] * LN_NARROW), _LASTS_S)
    joules = bounded_exp(review[:, ReviewColumn.SWITCH_ENERGY] * LN_WIDE - log_unit)
    move = tame(joules / (-lasts_s * np.expm1(-left_s / lasts_s)))
    return move * (current.max(1, keepdims=True) - current), move


def estimates_of(
    observation: Mapping[str, Array], unit_w: float | Array, tame: Callable[[Array], Array] = tamed
) -> Estimates:
    request, channels = observation["request"], observation["channels"]
    n_options = layout_of(observation).options
    log_unit = np.log(np.reshape(unit_w, (-1, 1)), dtype=np.float64).astype(np.float32)
    transmitters = 1 + np.arange(n_options, dtype=np.float32).clip(max=1)
    rate = np.exp(request[:, Q.RATE, None] * LN_NARROW)
    demand = rate * transmitters * (math.log(2) / BANDWIDTH_UNIT_MHZ)
    load = demand[:, None, :] * np.exp(-LN_NARROW * channels[:, :, C.BANDWIDTH, None])
    load = np.minimum(load, _MAX_NATS)
    costs = [-request[:, Q.DIRECT_LINK, None], observation["relays"][:, : n_options - 1, R.COST]]
    log_slope = np.concatenate(costs, 1) * LN_WIDE - log_unit
    slope = mean_slope = bounded_exp(log_slope)[:, None, :]
    if "request_links" in observation:
        slope = bounded_exp(_log_slopes(observation["request_links"]) - log_unit[:, :, None])

    busy, shown = channels[:, :, C.PAIRS] > 0, channels[:, :, C.POWER]
    circuit, radiated = np.zeros_like(rate), np.zeros((len(rate), 1, 1), np.bool_)
    if "rules" in observation:
        rules = observation["rules"][:, :, None]
        radiated = rules[:, RulesColumn.RADIATED, None] > 0
        circuit = bounded_exp(rules[:, RulesColumn.CIRCUIT_POWER] * LN_WIDE - log_unit)
        shown = without_circuits(channels, rules[:, RulesColumn.CIRCUIT_POWER])
        halved = np.where(radiated, 1 / transmitters, np.float32(1))
        slope, mean_slope = slope * halved, mean_slope * halved
    log_power = shown * LN_WIDE - log_unit
    power = bounded_exp(log_power) * busy
    elasticity = np.exp(np.clip((channels[..., C.PRICE] - shown) * LN_WIDE, 1e-3, 3))

    snr = np.expm1(load)
    alone = slope * snr
    added = alone if radiated.all() else _added_power(power, elasticity, slope, load)
    if radiated.any():
        price = bounded_exp(channels[:, :, C.PRICE] * LN_WIDE - log_unit)
        nats = np.exp(channels[:, :, C.LOAD] * LN_NARROW)
        added = np.where(radiated, _added_radiated(price, nats, slope, load), added)
    sharing = np.maximum(added - alone, 0) * busy[:, :, None]
    return Estimates(
        *(log_unit, busy, log_power, power, elasticity, rate, demand, log_slope, load),
        *(tame(mean_slope * snr), tame(alone), tame(sharing)),
        tame(circuit * transmitters)[:, None, :],
        *_moves(observation, log_unit, tame),
        tame,
    )


def without_circuits(channels: Array, circuit: Array) -> Array:
    """The wide logarithm of each channel's power, less that of its circuits."""
    pairs = np.rint(np.expm1(channels[:, :, C.PAIRS] * LN_NARROW))
    part = bounded_exp((circuit - channels[:, :, C.POWER]) * LN_WIDE)
    part *= pairs * (1 + channels[:, :, C.RELAYED])
    rest: Array = channels[:, :, C.POWER] + np.log1p(-np.minimum(part, 0.9999)) / LN_WIDE
    return rest
