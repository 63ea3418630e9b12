"""The least power that carries a rate: equations (1), (2) and (27) to (31), solved for power.

A pair's power depends on its share `a` of a channel `W` only through the spectrum `a W`. With
`x = demand / spectrum` it needs the SNR `g = e^x - 1`, and its total power is a convex function
of `g` with at most two linear pieces. A `CURVE` row holds that function.
"""

import math

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.compiling.rows import row_type
from escc_env.physics.relaying import DIRECT, link_quality, past_the_cap, slope_through
from escc_env.support.aliases import Array, Record

LN2 = math.log(2.0)
MAX_NATS = 200.0
"""The highest `x` of any link, cap or no cap (an SNR of 7e86). It keeps every power finite."""
ROUNDING = 1e-12
"""Relative slack on feasibility, so that the order of a sum never decides it."""


CURVE = row_type(
    demand=float,  # rate * ln 2 in MHz, doubled by a relay's two slots
    slope=float,  # watts per unit of SNR, up to the knee
    knee=float,  # the SNR at which the cheaper transmitter hits the cap
    steep_slope=float,  # watts per unit of SNR past the knee
    least_mhz=float,  # the least spectrum that meets the rate under the cap
    weight=float,  # light loads share time in this proportion; `cost.py` sets it, and the next two
    airtime=float,  # over x, the part of the time that each transmitter sends; 0 if not counted
    steady_w=float,  # what its transmitters cost at any power
    share=float,  # of its channel's time
    snr=float,  # that it needs with that share
    slot=int,  # of its pair, in an episode
    option=np.int16,  # DIRECT, or 1 + its relay
    transmitters=np.int8,  # 1 direct, 2 relayed
    new=bool,  # until its savings are noted
)


@inline
def path_gain(squared_distance: float, exponent: float) -> float:
    squared = max(squared_distance, 1.0)
    return 1.0 / (squared * squared) if exponent == 4.0 else math.pow(squared, -0.5 * exponent)


@inline
def noise_per_mhz_w(dbm_per_hz: float) -> float:
    return math.pow(10.0, 0.1 * dbm_per_hz + 3.0)


@inline
def expm1(x: float) -> float:
    """e^x - 1 to 14 digits, at under half the cost of the library's."""
    if x < 0.01:
        return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return math.exp(x) - 1.0


@inline
def least_spectrum(rate_mbps: float, links: Array, option: int, cap_w: float) -> float:
    """MHz that the option needs at full power; infinite where a link is missing."""
    demand = rate_mbps * (LN2 if option == DIRECT else 2.0 * LN2)
    quality = link_quality(links, option)
    if quality <= 0.0 or cap_w == 0.0:
        return math.inf
    if cap_w == math.inf:
        return demand * (1.0 / MAX_NATS)
    return demand / min(math.log1p(quality * cap_w), MAX_NATS)


@inline
def least_qualities(rate_mbps: float, spectrum_mhz: float, cap_w: float) -> tuple[float, float]:
    """The inverse of `least_spectrum`: the `link_quality` that it takes, direct and relayed."""
    demand, direct, relayed = rate_mbps * LN2, 1e-300, 1e-300
    if spectrum_mhz * MAX_NATS < demand:
        return math.inf, math.inf
    if cap_w < math.inf:
        snr = expm1(demand / spectrum_mhz)
        direct, relayed = snr / cap_w, snr * (snr + 2.0) / cap_w
    return direct, relayed if spectrum_mhz * MAX_NATS >= 2.0 * demand else math.inf


@inline
def set_curve(curve: Record, rate_mbps: float, links: Array, option: int, cap_w: float) -> None:
    """Describe a pair's power when it goes direct or through one relay."""
    curve.demand, curve.option, curve.new = rate_mbps * LN2, option, True
    curve.knee, curve.transmitters = math.inf, 1 if option == DIRECT else 2
    curve.slope = curve.steep_slope = 1.0 / links[0]
    if option != DIRECT:
        curve.demand *= 2.0
        curve.slope = slope_through(links, option - 1)
        curve.knee, curve.steep_slope = past_the_cap(links, option - 1, curve.slope, cap_w)
    curve.least_mhz = least_spectrum(rate_mbps, links, option, cap_w)


@inline
def transmit_power(curve: Record, snr: float) -> float:
    """Source plus relay power."""
    if snr <= curve.knee:
        return float(curve.slope * snr)
    return float(curve.slope * curve.knee + curve.steep_slope * (snr - curve.knee))


@inline
def radiated_power(curve: Record) -> float:
    """Transmit power weighted by air time. A source and its relay each send for half the share."""
    power = transmit_power(curve, curve.snr) * curve.share
    return float(power if curve.transmitters == 1 else 0.5 * power)
