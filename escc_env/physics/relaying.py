"""What a relay does with a pair's links.

`relayed_snr` holds the rules. Least powers are worked out only for a relay that decodes, since the
other rules need levels in watts. `checker.py` and the paper's MILP state this again, on purpose.
"""

import math

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.support.aliases import Array, Record

# An option is DIRECT or 1 + a relay's index. A row of links holds the direct link, then each
# relay's link from the source and to the destination.
DIRECT = 0


@inline
def hops(links: Array, relay: int) -> tuple[float, float]:
    """A relay's links from the source and to the destination. Unsigned indices allow SIMD."""
    return links[np.uintp(2 * relay + 1)], links[np.uintp(2 * relay + 2)]


@inline
def hop_of(option: int, hop: int) -> int:
    """Where an option's first (0) or second (1) hop is in a row. For DIRECT, it is the one link."""
    return max(2 * option - 1 + hop, 0)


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
def relayed_snr(rules: Record, sd: float, sr: float, rd: float) -> float:
    """What the destination makes of both slots, from the SNRs of the three links."""
    if rules.relaying_is_amplify:
        return sd + sr * rd / (1.0 + sr + rd)
    decoded = min(sr, sd + rd)
    return max(sd, decoded) if rules.relaying_is_selection else decoded


@inline
def snr_reached(rules: Record, links: Array, option: int, sent_w: tuple[float, float]) -> float:
    heard = float(links[0] * sent_w[0])
    if option == DIRECT:
        return heard
    sr, rd = hops(links, option - 1)
    return relayed_snr(rules, heard, sr * sent_w[0], rd * sent_w[1])


@inline
def least_slope(rules: Record, links: Array, option: int) -> float:
    """No more than the watts per unit of SNR, at any level. It holds for any `relayed_snr`."""
    if option == DIRECT or not rules.levels_are_watts:
        return slope_of(links, option)
    least = math.inf
    for level in range(rules.levels):
        each_w = float(rules.level_values[level])
        if each_w > 0.0:
            least = min(least, 2.0 * each_w / snr_reached(rules, links, option, (each_w, each_w)))
    return least
