"""Sending at a level of power: who gets time, what each sends, and what the links then carry."""

import math

from escc_env.compiling.decorators import inline
from escc_env.physics.radio import LN2, MAX_NATS, ROUNDING, expm1
from escc_env.physics.relaying import DIRECT, link_quality, split_power
from escc_env.physics.sharing import share_optimally
from escc_env.support.aliases import Array, Record, Table

_TOLERANCE = 1e-9
"""A pair is in outage when its capacity is below its rate by more than this part."""


@inline
def give_share(curve: Record, share: float, bandwidth: float) -> None:
    """With no time, or too little, a pair needs the highest SNR."""
    nats = curve.demand / (share * bandwidth) if share > 0.0 else MAX_NATS
    curve.share, curve.snr = share, expm1(min(nats, MAX_NATS))


@inline
def share_by_need(curves: Table, count: int, bandwidth: float, in_watts: bool) -> None:
    """Share a channel among the pairs that fit. The curves come in the order of their needs.

    A pair's need is its `least_mhz`, at its level in watts or else at the cap.
    """
    fitting, needed_mhz = 0, 0.0
    while fitting < count and needed_mhz + curves[fitting].least_mhz <= bandwidth * (1 + ROUNDING):
        fitting, needed_mhz = fitting + 1, needed_mhz + curves[fitting].least_mhz
    for i in range(fitting, count):
        give_share(curves[i], 0.0 if fitting else 1.0 / count, bandwidth)
    if in_watts:
        for i in range(fitting):
            give_share(curves[i], curves[i].least_mhz / needed_mhz, bandwidth)
    else:
        share_optimally(curves, fitting, bandwidth)


@inline
def falls_short(reached: float, snr: float) -> bool:
    """Whether a share that needs this SNR is in outage."""
    return reached < snr and math.log1p(reached) < math.log1p(snr) * (1.0 - _TOLERANCE)


@inline
def need_mhz(curve: Record, reached: float) -> float:
    """The spectrum that just carries the rate at this SNR."""
    return float(curve.demand / min(math.log1p(reached), MAX_NATS))


@inline
def capacity_mbps(curve: Record, bandwidth: float, reached: float) -> float:
    """Equations (1) and (2), on the curve's share."""
    return float(curve.share * bandwidth / curve.transmitters * math.log1p(reached) / LN2)


@inline
def powers_at(
    rules: Record, links: Array, option: int, curve: Record, level: int
) -> tuple[float, float]:
    """What the source and the relay send on the curve's share, given these known links."""
    if curve.share == 0.0:
        return 0.0, 0.0
    each_w = value = float(rules.level_values[level])
    if not rules.levels_are_watts:
        each_w, aim = float(rules.max_power_w), curve.snr * value
        if not (rules.has_levels and falls_short(link_quality(links, option) * each_w, aim)):
            return split_power(links, option, aim, each_w)
    return each_w, 0.0 if option == DIRECT else each_w
