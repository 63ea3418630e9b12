"""The shares of one channel's time that need the least power."""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.physics.cost import pair_cost, radiated_growth, spectrum_at_price
from escc_env.physics.radio import ROUNDING, expm1
from escc_env.support.aliases import Table

_SHARE_TOLERANCE = 1e-7
"""The error in power is about the square of this."""


@inline
def _share_without_caps(curves: Table, count: int, bandwidth: float) -> bool:
    """Equalise marginal powers on the first linear piece; False if that did not settle.

    Newton's method runs on marginal^(-1/2), which is almost linear in the share. Its iterates stay
    positive and sum to 1, and its first step, from equal SNRs, has a closed form.
    """
    half = 0.5 / bandwidth
    load = weight = 0.0
    for i in range(count):
        load += half * curves[i].demand
        weight += curves[i].weight
    for i in range(count):
        curves[i].share = (half * curves[i].demand + curves[i].weight / weight) / (1.0 + load)
    for _ in range(40):
        fixed = elastic = highest = 0.0
        lowest = math.inf
        for i in range(count):
            curve = curves[i]
            inverse = 1.0 / curve.share
            h = half * curve.demand * inverse
            growth = expm1(h)
            curve.snr = growth
            pull = curve.weight * (1.0 + growth)
            lowest, highest = min(lowest, pull * inverse), max(highest, pull * inverse)
            damping = 1.0 / (1.0 + h)
            fixed += half * curve.demand * damping
            elastic += pull * damping
        if highest - lowest <= _SHARE_TOLERANCE * highest:
            for i in range(count):
                curves[i].snr *= curves[i].snr + 2.0
            return True
        level = (1.0 - fixed) / elastic
        for i in range(count):
            curve = curves[i]
            own = half * curve.demand
            curve.share *= (own + level * curve.weight * (1.0 + curve.snr)) / (curve.share + own)
    return False


@only_with("objective_is_radiated")
def _share_radiated(curves: Table, count: int, bandwidth: float) -> bool:
    """The same method for the radiated objective, whose marginal power has another form."""
    load = weight = 0.0
    for i in range(count):
        load += curves[i].demand / (3.0 * bandwidth)
        weight += curves[i].weight
    for i in range(count):
        own = curves[i].demand / (3.0 * bandwidth)
        curves[i].share = (own + curves[i].weight / weight) / (1.0 + load)
    for _ in range(40):
        fixed = elastic = highest = 0.0
        lowest = math.inf
        for i in range(count):
            curve = curves[i]
            x = curve.demand / (curve.share * bandwidth)
            curve.snr = expm1(x)
            growth = radiated_growth(x, curve.snr)
            pull, damping = curve.weight * math.sqrt(growth), growth / (1.0 + curve.snr)
            lowest, highest = min(lowest, pull / curve.share), max(highest, pull / curve.share)
            fixed += curve.share * (1.0 - damping)
            elastic += pull * damping
        if highest - lowest <= _SHARE_TOLERANCE * highest < math.inf:
            return True
        level = (1.0 - fixed) / elastic
        for i in range(count):
            curve = curves[i]
            growth = radiated_growth(curve.demand / (curve.share * bandwidth), curve.snr)
            target = level * curve.weight * math.sqrt(growth)
            curve.share += (target - curve.share) * growth / (1.0 + curve.snr)
    return False


@helper
def _share_under_caps(curves: Table, count: int, bandwidth: float) -> None:
    """Find the price of spectrum at which the pairs use exactly the channel."""
    low, high, weight = -600.0, 700.0, 0.0
    for i in range(count):
        weight += curves[i].weight
    log_price = 2.0 * math.log(weight / bandwidth)
    used = 0.0
    for _ in range(200):
        used = fall = 0.0
        for i in range(count):
            spectrum, rate = spectrum_at_price(curves[i], log_price)
            curves[i].share = spectrum
            used += spectrum
            fall += rate
        if abs(used - bandwidth) <= ROUNDING * bandwidth or high - low < 1e-13:
            break
        if used > bandwidth:
            low = log_price
        else:
            high = log_price
        log_price += (used - bandwidth) / fall
        if not low < log_price < high:
            log_price = 0.5 * (low + high)
    for i in range(count):
        curve = curves[i]
        curve.share /= max(used, bandwidth)
        curve.snr = expm1(curve.demand / (curve.share * bandwidth))


@inline
def _total_cost(curves: Table, count: int) -> float:
    power = 0.0
    for i in range(count):
        power += pair_cost(curves[i], curves[i].snr)
    return power


@helper
def share_optimally(curves: Table, count: int, bandwidth: float) -> float:
    """Set the best share and its SNR in the first `count` curves, and return their power.

    The power is infinite if their least shares do not fit.
    """
    least = 0.0
    for i in range(count):
        least += curves[i].least_mhz
    if least > bandwidth * (1.0 + 2.0 * ROUNDING):
        return math.inf
    if count == 1:
        curves[0].share = 1.0
        curves[0].snr = expm1(curves[0].demand / bandwidth)
    elif count > 1:
        if curves[0].airtime > 0.0:
            settled = _share_radiated(curves, count, bandwidth)
        else:
            settled = _share_without_caps(curves, count, bandwidth)
        for i in range(count):
            curve = curves[i]
            if curve.snr > curve.knee or curve.share * bandwidth < curve.least_mhz:
                settled = False
        if not settled:
            _share_under_caps(curves, count, bandwidth)
    return _total_cost(curves, count)


@helper
def keep_shares(curves: Table, count: int, bandwidth: float) -> float:
    """Set the SNRs for the shares as they stand, and return the power; infinite past a cap."""
    for i in range(count):
        curve = curves[i]
        spectrum = curve.share * bandwidth
        if spectrum * (1.0 + 8.0 * ROUNDING) < curve.least_mhz:
            return math.inf
        curve.snr = expm1(curve.demand / spectrum)
    return _total_cost(curves, count)
