"""The scoring network's inputs from levels of power and from batteries."""

from collections.abc import Collection, Mapping

import numpy as np

from escc_agents.estimates import LN_NARROW, LN_WIDE, Estimates, bounded_exp, layout_of, links_of
from escc_agents.optional_features import weighable
from escc_agents.tasks import LEVEL_KEYS
from escc_env import ChargeColumn, StorageColumn, TransmitColumn
from escc_env import RequestColumn as Q
from escc_env.columns import BOUND
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array

_FALLS_DB = np.array([1, 3, 9], np.float32)
"""The risk of outage is a learned mix of curves, which fall by e with so many dB to spare."""
LEVEL_EFFECTS, STORAGE = 1 + len(_FALLS_DB), 4
_RISK_UNIT, _RUINOUS = 0.1, 1e3


def without(keys: Collection[str], observation: Mapping[str, Array]) -> Observation:
    """A batch without these keys. Without the levels', it shows each placement once."""
    seen = {name: array for name, array in observation.items() if name not in keys}
    if LEVEL_KEYS[0] in keys and LEVEL_KEYS[0] in observation:
        layout = layout_of(observation)
        for name in seen.keys() & {"mask", "review_action"}:
            placed, blocked = seen[name][:, layout.grids].max(1), seen[name][:, [layout.block]]
            seen[name] = layout._replace(levels=1).joined(placed, blocked, np.concatenate)
    return seen


def _links(observation: Mapping[str, Array], e: Estimates) -> tuple[Array, Array, Array]:
    gains = np.exp(links_of(observation, e.load.shape[2] - 1) * LN_WIDE)
    return gains[:, :, :1], gains[:, :, 1::2], gains[:, :, 2::2]


def level_effects(observation: Mapping[str, Array], e: Estimates, blocking: Array) -> Array:
    """`[B, 1 + effect, level, L, O]`: a first guess at what a level adds, and parts to reweight."""
    (sd, sr, rd), column = _links(observation, e), observation["transmit"][:, :, None, None, None]
    values = np.exp(observation["transmit_levels"] * LN_WIDE)[:, :, None, None]
    own = e.alone + 0.5 * e.sharing + 1e-12
    snr = np.expm1(e.load.clip(1e-12, 30)) * own / (e.alone + 1e-12)
    per_watt = (np.concatenate([sd, np.minimum(sr, sd + rd)], 2) / snr)[:, None]
    cap = observation["request"][:, Q.MAX_POWER, None, None, None]
    margin = np.where(cap < BOUND, np.minimum(values, per_watt * np.exp(cap * LN_WIDE)), values)
    senders = np.arange(1, own.shape[2] + 1, dtype=np.float32).clip(max=2)
    in_watts = column[:, TransmitColumn.WATTS] > 0
    sent = values * senders * np.exp(-e.log_unit)[:, :, None, None]
    extra = e.tame(np.where(in_watts, sent, own[:, None] * margin)) - e.tame(own)[:, None]
    spare_db = 10 * np.log10(np.where(in_watts, values * per_watt, margin).clip(1e-10, 1e10))
    price = blocking[:, :, None, None]
    risks = [price * np.exp(-spare_db.clip(0, 40) / fall) for fall in _FALLS_DB]
    late = column[:, TransmitColumn.DELAY] > -BOUND
    guess = extra + np.where(spare_db < -0.01, price, np.float32(0.5) * late * risks[0])
    return np.stack(
        [guess, weighable(extra), *(_RISK_UNIT * risk.clip(max=_RUINOUS) for risk in risks)], 1
    )


def storage_features(observation: Mapping[str, Array], e: Estimates) -> tuple[Array, Array]:
    """`[B, O, feature]`, and `[B, L, O]`: each placement's drain over what its relay can bear."""
    (sd, sr, rd), options = _links(observation, e), e.load.shape[2]
    joules = np.exp(observation["storage"][:, :, None] * LN_WIDE)
    relays = observation["storage_relays"][:, : options - 1].clip(min=0)
    left_s = np.exp(observation["request"][:, Q.TIME_LEFT, None] * LN_NARROW)
    charge_j = relays[:, :, ChargeColumn.CHARGE] * joules[:, StorageColumn.CAPACITY]
    bearable = bounded_exp(
        np.log(charge_j / left_s + joules[:, StorageColumn.HARVEST]) - e.log_unit
    )
    lead = (sr - sd).clip(min=0) * (rd > sd)
    its_part = lead / (rd + lead)
    drain = weighable(e.alone[:, :, 1:] * its_part / bearable[:, None])
    rows = np.zeros((len(relays), options, STORAGE), np.float32)
    rows[:, 1:, :2] = relays
    rows[:, 1:, 2], rows[:, 1:, 3] = 0.5 * np.log(bearable).clip(-6, 3), drain.min(1)
    return rows, np.concatenate([np.zeros_like(e.alone[:, :, :1]), drain], 2)
