"""For a network that brings no unit of power with it: the episode's own, and what that hides."""

import math
from collections.abc import Mapping

import numpy as np

from escc_agents.estimates import (
    LN_NARROW,
    LN_WIDE,
    PADDING,
    Estimates,
    bounded_exp,
    without_circuits,
)
from escc_agents.optional_features import Columns, after_direct, size
from escc_env import ChannelColumn as C
from escc_env import ChargeColumn, RulesColumn, TransmitColumn
from escc_env import RelayColumn as R
from escc_env import RequestColumn as Q
from escc_env.columns import BANDWIDTH_UNIT_MHZ, BOUND
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array

CONTEXT, OPTION = 22, 3
"""How many features this adds to those rows."""
_FIRST_GUESS, _GUESS_PAIRS = 0.4, 1.5
"""Before any pair is served, the unit is this part of a direct link's power. Its weight."""


def _served(observation: Mapping[str, Array]) -> Array:
    return np.expm1(observation["channels"][:, :, C.PAIRS].clip(min=0) * LN_NARROW)  # type: ignore[no-any-return]


def in_usual_band(observation: Mapping[str, Array]) -> Observation:
    """The same network, with rates and bandwidths scaled so that a typical channel has 25 MHz.

    Only their ratio decides a power, so every cost stays as it is.
    """
    request, channels = observation["request"].copy(), observation["channels"].copy()
    real = channels[:, :, C.OPEN] != PADDING
    shift = (channels[:, :, C.BANDWIDTH] * real).sum(1) / real.sum(1, dtype=np.float32)
    channels[:, :, C.BANDWIDTH] -= shift[:, None] * real
    request[:, Q.RATE] -= shift
    request[:, Q.USUAL_POWER] -= shift * (request[:, Q.USUAL_POWER] > -BOUND) * LN_NARROW / LN_WIDE
    return {**observation, "request": request, "channels": channels}


def own_unit_w(observation: Mapping[str, Array]) -> Array:
    """A typical pair's power, from the requests so far and from the pairs that are served now.

    Square roots are averaged, so that one very dear pair does not set the scale. The observation
    is one `in_usual_band`.
    """
    request, channels = observation["request"], observation["channels"]
    shown = channels[:, :, C.POWER]
    if "rules" in observation:
        shown = without_circuits(channels, observation["rules"][:, RulesColumn.CIRCUIT_POWER, None])
    busy, served = channels[:, :, C.PAIRS] > 0, _served(observation).sum(1)
    roots = (np.exp(0.5 * LN_WIDE * shown) * busy).sum(1)
    carried = 2 * np.log(roots + 1e-30) - np.log((busy.sum(1) * served).clip(min=1))
    usual = request[:, Q.USUAL_POWER]
    relayed = observation["relays"][:, :, R.COST].min(1) * LN_WIDE + request[:, Q.RATE] * LN_NARROW
    relayed += math.log(2 * math.log(2) / BANDWIDTH_UNIT_MHZ)  # for networks with no direct links
    guess = np.where(usual > -BOUND, usual * LN_WIDE + math.log(_FIRST_GUESS), relayed)
    unit_w: Array = np.exp((served * carried + _GUESS_PAIRS * guess) / (served + _GUESS_PAIRS))
    return unit_w


def _tasks(observation: Mapping[str, Array], nothing: Array) -> Columns:
    levels, batteries = [nothing] * 4, [nothing] * 2
    if "transmit" in observation:
        column = observation["transmit"][:, :, None]
        late = column[:, TransmitColumn.DELAY] > -BOUND
        levels = [nothing + 1, late, column[:, TransmitColumn.WATTS]]
        levels.append(column[:, TransmitColumn.IN_OUTAGE])
    if "storage" in observation:
        charges = observation["storage_relays"][:, :, ChargeColumn.CHARGE]
        batteries = [nothing + 1, charges.mean(1, keepdims=True)]
    return levels + batteries


def scale_features(
    observation: Mapping[str, Array], e: Estimates, channels: Array, real_option: Array
) -> tuple[Columns, Columns]:
    """More columns for the context and the options, over wider ranges than the presets need."""

    def in_units(wide: Array) -> Array:
        return np.clip(0.25 * (wide * LN_WIDE - e.log_unit), -3, 3)

    column, real = observation["request"][:, :, None], real_option[:, 1:]
    rows = observation["relays"][:, : real.shape[1]]
    free, saving = rows[:, :, R.FREE].clip(min=0), rows[:, :, R.USUAL_SAVING]
    relays = real.sum(1, keepdims=True, dtype=np.float32)
    log_present = column[:, Q.PAIRS_PRESENT] * LN_NARROW
    served = _served(observation).sum(1, keepdims=True)
    usual_cost = (in_units(rows[:, :, R.USUAL_COST]) - 1) * real
    usual = bounded_exp(column[:, Q.USUAL_POWER] * LN_WIDE - e.log_unit)
    capped = column[:, Q.MAX_POWER] < BOUND
    nats = (np.exp(observation["channels"][:, :, C.LOAD] * LN_NARROW) * e.busy).sum(1)[:, None]
    context = [
        2 * in_units(column[:, Q.USUAL_POWER]),
        usual_cost.sum(1, keepdims=True) / relays.clip(min=1),
        np.clip(np.log(channels) - 2.3, -2.5, 1.5),
        np.clip(np.log1p(relays) - 2.4, -2.5, 2),
        np.clip(np.log(0.5 + free.sum(1, keepdims=True)) - log_present, -3, 3),
        np.clip(np.log(0.5 + relays) - log_present, -3, 3),
        np.log1p((saving * free).sum(1, keepdims=True)).clip(max=3),
        np.clip(2 * (column[:, Q.PAIRS_SEEN] * LN_NARROW - log_present), 0, 4),
        np.clip(column[:, Q.PAIRS_SEEN] * LN_NARROW - np.log(channels), -3, 3),
        np.clip(np.log(0.03 + nats / channels) + 2, -2, 3),
        3 / (1 + served),
        size(e.power.sum(1, keepdims=True) / served.clip(min=1)),
        size(e.move),
        capped,
        capped * in_units(column[:, Q.MAX_POWER]),
        (capped | ("transmit" in observation)) * in_units(column[:, Q.BLOCKING_POWER]),
        *_tasks(observation, np.zeros_like(relays)),
    ]
    best = (saving * free).max(1, keepdims=True, initial=0)
    options = [usual_cost, size(saving * usual), 3 * (saving - best)]
    return context, [*map(after_direct, options)]
