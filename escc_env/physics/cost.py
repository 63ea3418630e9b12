"""What a pair costs. The environments, allocations, baselines and solvers all take it from here.

`pair_cost` is the definition: transmit power as the objective counts it, and the steady prices of
its source and its relay, which `fields/terms.py` lists. Another objective would also change the
functions after it, and the first guess of `sharing.py`.
"""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.physics.radio import LN2, ROUNDING, expm1, set_curve, transmit_power
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Record


class CostRules(NamedTuple):
    """What is allowed and what is counted. An episode's rules have these columns too."""

    cap_w: float
    source_w: float
    relay_w: float
    objective_is_radiated: bool


@inline
def steady_w(rules: Record, option: int) -> float:
    return float(rules.source_w + (0.0 if option == DIRECT else rules.relay_w))


@inline
def describe_pair(
    curve: Record, rate_mbps: float, links: Array, option: int, rules: Record, bandwidth: float
) -> None:
    """Describe a pair's cost on one channel, when it goes direct or through one relay."""
    set_curve(curve, rate_mbps, links, option, rules.cap_w)
    curve.steady_w = steady_w(rules, option)
    curve.airtime = rate_mbps * LN2 / bandwidth if rules.objective_is_radiated else 0.0
    light_load = 0.5 * curve.airtime if rules.objective_is_radiated else 1.0
    curve.weight = math.sqrt(curve.slope * curve.demand * light_load)


@inline
def counted_part(curve: Record, snr: float) -> float:
    """How much of each watt that a pair sends is counted: all of it, or its air time."""
    return float(curve.airtime / math.log1p(snr)) if curve.airtime > 0.0 else 1.0


@inline
def sent_part(curve: Record) -> float:
    """The same from its share, for levels of power, where a share may be too small for any SNR."""
    return float(curve.share / curve.transmitters) if curve.airtime > 0.0 else 1.0


@inline
def counted_power(curve: Record, snr: float) -> float:
    """A pair's part of the objective: the paper's sum of powers, or what is radiated."""
    return transmit_power(curve, snr) * counted_part(curve, snr)


@inline
def pair_cost(curve: Record, snr: float) -> float:
    """The watts that a served pair counts for."""
    return float(counted_power(curve, snr) + curve.steady_w)


@inline
def node_costs(rules: Record, curve: Record, sent_w: tuple[float, float]) -> tuple[float, float]:
    """What the source and the relay count for as they send these watts.

    Without levels that is `pair_cost`, of which the source has whatever the relay leaves.
    """
    part = sent_part(curve) if rules.has_levels else counted_part(curve, curve.snr)
    relay_w = sent_w[1] * part + rules.relay_w if curve.transmitters == 2 else 0.0
    if rules.has_levels:
        return sent_w[0] * part + rules.source_w, relay_w
    return pair_cost(curve, curve.snr) - relay_w, relay_w


@inline
def radiated_growth(x: float, snr: float) -> float:
    """`2 (e^x (x - 1) + 1) / x^2`, from 1 up: the marginal radiated power over a light load's."""
    if x < 0.03:
        return 1 + x * (2 / 3 + x * (1 / 4 + x * (1 / 15 + x * (1 / 72 + x * (1 / 420)))))
    return 2.0 * (x + snr * (x - 1.0)) / (x * x)


@inline
def share_price(curve: Record, per_share: float, bandwidth: float) -> float:
    """The channel's MHz times the watts that a pair adds as it loses a part of its share.

    `per_share` is 1 over that share. The cap is ignored.
    """
    if curve.airtime > 0.0:
        x = curve.demand * per_share / bandwidth
        return float(curve.weight * curve.weight * per_share * radiated_growth(x, curve.snr))
    return float(curve.slope * (1.0 + curve.snr) * curve.demand * per_share)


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
    """A relay's power relative to direct only grows as spectrum shrinks, so one test settles it.

    Steady prices are left out: where spectrum is short, the power saved can outgrow them.
    """
    if relayed.least_mhz < direct.least_mhz:
        return True
    power = counted_power(relayed, snr_on(relayed, widest_mhz))
    return power < counted_power(direct, snr_on(direct, widest_mhz))


@inline
def may_gain_from(curve: Record, slope: float, cap_w: float) -> bool:
    """False if a relay of this slope is sure to be no cheaper than the pair's present option."""
    if cap_w < math.inf:
        return slope < math.inf
    doubles = curve.transmitters == 1 and curve.airtime == 0.0
    return bool(slope * (2.0 if doubles else 1.0) < curve.slope)


@inline
def floor_on_added(rules: Record, slope: float, load: float, option: int, others_w: float) -> float:
    """No more than a pair adds to a channel whose pairs transmit `others_w` at their best shares.

    `load` is its rate times ln 2 over the bandwidth. On a part `a` of the time, any power is at
    least `1 / a` of what it is on all of it. So two powers grow by at least twice the root of their
    product when they share.
    """
    transmitters = 1.0 if option == DIRECT else 2.0
    nats = load * transmitters
    floor = slope * nats * (1.0 + nats * (0.5 + nats * (1 / 6)))
    if rules.objective_is_radiated:
        floor /= transmitters
    elif others_w > 0.0:
        floor += 2.0 * math.sqrt(slope * nats * others_w) * (1.0 + 0.25 * nats)
    return float((floor + steady_w(rules, option)) * (1.0 - 1e-9))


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
def _radiated_nats_at(level: float) -> tuple[float, float]:
    """The x with ln(e^x (x - 1) + 1) = level, and how fast the level grows with ln x there."""
    log_x = 0.5 * (level + LN2) if level < 1.0 else math.log(level + 1.0)
    for _ in range(50):
        x = min(math.exp(log_x), 600.0)  # far past the highest SNR
        snr = expm1(x)
        growth = radiated_growth(x, snr)
        steepness = 2.0 * (1.0 + snr) / growth
        step = (2.0 * log_x + math.log(0.5 * growth) - level) / steepness
        log_x -= step
        if step < 1e-8:
            break
    return math.exp(log_x), steepness


@only_with("objective_is_radiated")
def _radiated_spectrum(curve: Record, log_price: float) -> tuple[float, float]:
    """Past the knee, the marginal power is that of the steep slope plus a constant."""
    level = log_price + math.log(curve.demand / curve.airtime)
    x, steepness = _radiated_nats_at(level - math.log(curve.slope))
    if curve.knee < math.inf and x > math.log1p(curve.knee):
        rest = 1.0 - (curve.steep_slope - curve.slope) * curve.knee * math.exp(-level)
        x = 0.0
        if rest > 0.0:
            x, steepness = _radiated_nats_at(level + math.log(rest / curve.steep_slope))
            steepness *= rest
        if x < math.log1p(curve.knee):
            x, steepness = math.log1p(curve.knee), math.inf
    spectrum = curve.demand / x
    if spectrum <= curve.least_mhz:
        return curve.least_mhz, 0.0
    return spectrum, spectrum / steepness


@helper
def spectrum_at_price(curve: Record, log_price: float) -> tuple[float, float]:
    """The MHz that minimise cost + price * MHz, and how fast they fall with the log price."""
    if curve.airtime > 0.0:
        return _radiated_spectrum(curve, log_price)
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
