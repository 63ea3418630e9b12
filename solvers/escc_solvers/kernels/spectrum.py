"""What a pair costs when spectrum has a price. Every bound of ours is built from this."""

import math

from escc_env.core.jit import Array, Record, inline, kernel
from escc_env.core.radio import power_at
from escc_env.core.sharing import spectrum_at_price
from escc_solvers.kernels.assignment import Problem, is_allowed, least_frames


@kernel
def price_pooled(problem: Problem, price: float, widest: Array, cost: Array, used: Array) -> None:
    """For each pair and option: the least power + price * MHz, and those MHz.

    `widest[pair]` is the most spectrum that the pair could get.
    """
    for i in range(cost.shape[0]):
        for option in range(cost.shape[1]):
            cost[i, option], used[i, option] = math.inf, 0.0
            if problem.useful[i, option] and widest[i] > 0.0:
                curve = problem.curves[i, option]
                spectrum = min(spectrum_at_price(curve, math.log(price))[0], widest[i])
                cost[i, option] = power_at(curve, spectrum) + price * spectrum
                used[i, option] = spectrum


@inline
def _cost_on_channel(curve: Record, price: float, ideal: float, width: float, frames: int) -> float:
    """The cost is convex, so the best whole number of frames is next to the ideal spectrum."""
    if frames == 0 or ideal >= width:
        return power_at(curve, min(ideal, width)) + price * min(ideal, width)
    frame = width / frames
    low = max(ideal // frame, least_frames(curve.least_mhz, frame)) * frame
    high = min(low + frame, width)
    return min(power_at(curve, low) + price * low, power_at(curve, high) + price * high)


@kernel
def price_items(problem: Problem, pair: Array, option: Array, prices: Array, table: Array) -> None:
    """Fill `table[channel, item, price]` with the least power + price * MHz on that channel.

    An item is a pair with an option. `prices[0]` is 0, which gives the power when alone.
    """
    for item in range(len(pair)):
        curve = problem.curves[pair[item], option[item]]
        for g in range(len(prices)):
            ideal = spectrum_at_price(curve, math.log(prices[g]))[0] if g else math.inf
            for k in range(len(problem.bandwidth)):
                table[k, item, g] = math.inf
                if is_allowed(problem, pair[item], k, option[item]):
                    width = problem.bandwidth[k]
                    table[k, item, g] = _cost_on_channel(
                        curve, prices[g], ideal, width, problem.frames
                    )


@kernel
def frame_powers(problem: Problem, out: Array) -> None:
    """Fill `out[pair, channel, frames - 1, option]` with the power; infinite where impossible."""
    for i in range(out.shape[0]):
        for k in range(out.shape[1]):
            for t in range(out.shape[2]):
                spectrum = problem.bandwidth[k] * (t + 1) / problem.frames
                for option in range(out.shape[3]):
                    allowed = is_allowed(problem, i, k, option)
                    out[i, k, t, option] = (
                        power_at(problem.curves[i, option], spectrum) if allowed else math.inf
                    )
