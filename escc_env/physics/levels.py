"""Sending at a level of power, and what the true links then carry."""

import math

from escc_env.compiling.decorators import inline
from escc_env.physics.radio import DIRECT, link_quality, split_power
from escc_env.support.aliases import Array, Record

SHORTFALL = 1e-9
"""A pair is in outage when its capacity is below its rate by more than this part."""


@inline
def powers_at(
    rules: Record, links: Array, option: int, snr: float, level: int
) -> tuple[float, float]:
    """What the source and the relay send, for a pair that needs this SNR on these known links."""
    each_w = value = float(rules.level_values[level])
    if not rules.levels_are_watts:
        each_w = float(rules.max_power_w)
        if not (rules.has_levels and link_quality(links, option) * each_w < snr * value):
            return split_power(links, option, snr * value, each_w)
    return each_w, 0.0 if option == DIRECT else each_w


@inline
def snr_reached(links: Array, option: int, sent_w: tuple[float, float]) -> float:
    """A relay must decode the source, and the destination adds up what it hears from both."""
    heard = float(links[0] * sent_w[0])
    if option == DIRECT:
        return heard
    return float(min(links[2 * option - 1] * sent_w[0], heard + links[2 * option] * sent_w[1]))


@inline
def falls_short(reached: float, snr: float) -> bool:
    """Whether a share that needs this SNR is in outage."""
    return reached < snr and math.log1p(reached) < math.log1p(snr) * (1.0 - SHORTFALL)


@inline
def level_leaving(rules: Record, links: Array, option: int, snr: float, spare: float) -> int:
    """The lowest level that leaves this factor over the known need, or else the highest."""
    needed = spare * snr / link_quality(links, option) if rules.levels_are_watts else spare
    level = 0
    while level + 1 < rules.levels and rules.level_values[level] < needed * (1.0 - 1e-12):
        level += 1
    return level
