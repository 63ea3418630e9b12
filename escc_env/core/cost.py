"""What a pair costs. The environments, allocations, baselines and solvers all take it from here.

`pair_cost` is the definition. A term that does not depend on the share, and is no less with a relay
than without, can be added there alone. Any other term also changes the functions after it, and
the first guess of `sharing.py`.
"""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.core.radio import ROUNDING, expm1, transmit_power
from escc_env.support.aliases import Record


@inline
def pair_cost(curve: Record, snr: float) -> float:
    """The watts that a served pair counts for: its part of the paper's objective."""
    return transmit_power(curve, snr)


@inline
def snr_on(curve: Record, spectrum_mhz: float) -> float:
    """The SNR that carries the rate on this much spectrum; infinite if the cap forbids it."""
    if spectrum_mhz * (1.0 + 4.0 * ROUNDING) < curve.least_mhz:
        return math.inf
    return expm1(curve.demand / spectrum_mhz)


@inline
def cost_on(curve: Record, spectrum_mhz: float) -> float:
    """A pair's cost on this much spectrum; infinite if the cap forbids it."""
    snr = snr_on(curve, spectrum_mhz)
    return pair_cost(curve, snr) if snr < math.inf else math.inf


@inline
def may_beat_direct(relayed: Record, direct: Record, widest_mhz: float) -> bool:
    """A relay's power relative to direct only grows as spectrum shrinks, so one test settles it."""
    if relayed.least_mhz < direct.least_mhz:
        return True
    power = transmit_power(relayed, snr_on(relayed, widest_mhz))
    return power < transmit_power(direct, snr_on(direct, widest_mhz))


@inline
def may_gain_from(curve: Record, slope: float, cap_w: float) -> bool:
    """False if a relay of this slope is sure to be no cheaper than the pair's present option."""
    if cap_w < math.inf:
        return slope < math.inf
    return bool(slope * (2.0 if curve.transmitters == 1 else 1.0) < curve.slope)


@inline
def floor_on_added(curve: Record, per_mhz: float, weight: float) -> float:
    """No more than a pair adds to a channel. `weight` is the root of its transmit watts per MHz.

    On a part `a` of the time, any power is at least `1 / a` of what it is on all of it. So two
    powers grow by at least twice the root of their product when they share.
    """
    nats = curve.demand * per_mhz
    alone = curve.slope * nats * (1.0 + nats * (0.5 + nats * (1 / 6)))
    return float((alone + 2.0 * curve.weight * weight * (1.0 + 0.25 * nats)) * (1.0 - 1e-9))


@inline
def _nats_at(level: float) -> float:
    """The x with x + 2 ln x = level, by Newton's method on ln x from above."""
    log_x = 0.5 * level if level < 1.0 else math.log(level)
    for _ in range(50):
        x = math.exp(log_x)
        step = (x + 2.0 * log_x - level) / (x + 2.0)
        log_x -= step
        if step < 1e-8:
            break
    return math.exp(log_x)


@helper
def spectrum_at_price(curve: Record, log_price: float) -> tuple[float, float]:
    """The MHz that minimise cost + price * MHz, and how fast they fall with the log price."""
    x = _nats_at(log_price + math.log(curve.demand / curve.slope))
    pinned = False
    if curve.knee < math.inf and x > math.log1p(curve.knee):
        x = _nats_at(log_price + math.log(curve.demand / curve.steep_slope))
        if x < math.log1p(curve.knee):
            x, pinned = math.log1p(curve.knee), True
    spectrum = curve.demand / x
    if spectrum <= curve.least_mhz:
        return curve.least_mhz, 0.0
    return spectrum, 0.0 if pinned else spectrum / (x + 2.0)
