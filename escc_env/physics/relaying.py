"""What a relay does with a pair's links: it decodes and forwards, and the destination combines.

Nothing else in the simulator, the baselines or the bound knows how. `checker.py` and the paper's
MILP each state it again, on purpose.
"""

import math

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.support.aliases import Array

# An option is DIRECT or 1 + a relay's index. A row of links holds the direct link, then each
# relay's link from the source and to the destination.
DIRECT = 0


@inline
def hops(links: Array, relay: int) -> tuple[float, float]:
    """A relay's links from the source and to the destination. Unsigned indices allow SIMD."""
    return links[np.uintp(2 * relay + 1)], links[np.uintp(2 * relay + 2)]


@inline
def slope_through(links: Array, relay: int) -> float:
    """Watts per unit of SNR through a relay, before any cap: the linear programme (30), (31)."""
    sd, (sr, rd) = links[0], hops(links, relay)
    helps, weaker = (sr > sd) & (rd > sd), sr if sr < sd else sd
    return float((rd + sr - sd if helps else 1.0) / (sr * rd if helps else weaker))


@inline
def slope_of(links: Array, option: int) -> float:
    """Watts per unit of SNR, before any cap."""
    if option == DIRECT:
        return float(1.0 / links[0])
    return slope_through(links, option - 1)


@inline
def past_the_cap(links: Array, relay: int, slope: float, cap_w: float) -> tuple[float, float]:
    """The SNR at which the cheaper transmitter hits the cap, and the slope from there on."""
    sd, (sr, rd) = links[0], hops(links, relay)
    if cap_w < math.inf and sr > sd > 0.0 and rd > 0.0:
        return cap_w * (sd if rd <= sd else rd * sr / (sr - sd)), 1.0 / min(sd, rd)
    return math.inf, slope


@inline
def link_quality(links: Array, option: int) -> float:
    """The SNR that the option reaches when each of its transmitters sends one watt."""
    if option == DIRECT:
        return float(links[0])
    sr, rd = hops(links, option - 1)
    return float(sr if sr < links[0] + rd else links[0] + rd)


@inline
def split_power(links: Array, option: int, snr: float, cap_w: float) -> tuple[float, float]:
    """The source's and the relay's part of `transmit_power`."""
    sd = links[0]
    if option == DIRECT:
        return min(snr / sd, cap_w), 0.0
    sr, rd = hops(links, option - 1)
    if sr <= sd:
        return min(snr / sr, cap_w), 0.0
    if rd <= sd and (snr <= sd * cap_w or rd == 0.0):
        return min(snr / sd, cap_w), 0.0
    source_w = cap_w if rd <= sd else snr / sr
    relay_w = (snr - sd * source_w) / rd
    if relay_w > cap_w:
        relay_w = cap_w
        if sd > 0.0:
            source_w = max(source_w, (snr - rd * cap_w) / sd)
    return min(source_w, cap_w), relay_w


@inline
def snr_reached(links: Array, option: int, sent_w: tuple[float, float]) -> float:
    """A relay must decode the source, and the destination adds up what it hears from both."""
    heard = float(links[0] * sent_w[0])
    if option == DIRECT:
        return heard
    sr, rd = hops(links, option - 1)
    return min(sr * sent_w[0], heard + rd * sent_w[1])
