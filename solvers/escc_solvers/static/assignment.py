"""A static problem, an assignment of its pairs, and the power of one channel."""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import NONE
from escc_env.physics.cost import (
    CostRules,
    cost_on,
    describe_pair,
    may_beat_direct,
    spectrum_at_price,
)
from escc_env.physics.interference import Air, describe_alone, send_at_once
from escc_env.physics.radio import ROUNDING
from escc_env.physics.relaying import DIRECT
from escc_env.physics.sharing import keep_shares, share_optimally
from escc_env.support.aliases import Array, Record, Table


class Problem(NamedTuple):
    """It has a layer for each channel, or one for all where a pair's curve is the same on each."""

    curves: Table  # [layer, pair, option]
    useful: Array  # [layer, pair, option] false where it is impossible, or never beats direct
    bandwidth: Array  # [channel]
    pair_open: Array  # [pair, channel]
    option_open: Array  # [channel, option]
    frames: int  # 0 for real shares
    work: Table  # scratch curves for one channel
    reuses: bool  # a channel's pairs send at once; each curve is then that of a pair alone
    air: Air


class Assignment(NamedTuple):
    channel: Array  # [pair] NONE if unserved
    option: Array  # [pair]


@inline
def layer_of(problem: Problem, k: int) -> int:
    return k if len(problem.curves) > 1 else 0


@inline
def is_allowed(problem: Problem, i: int, k: int, option: int) -> bool:
    useful = problem.useful[layer_of(problem, k), i, option]
    return bool(useful and problem.pair_open[i, k] and problem.option_open[k, option])


@inline
def widest_in(problem: Problem, layer: int, i: int) -> float:
    """The most spectrum that a pair can get on a layer's channels; 0 if all are closed to it."""
    widest = 0.0
    for k in range(len(problem.bandwidth)):
        if layer_of(problem, k) == layer and problem.pair_open[i, k]:
            widest = max(widest, problem.bandwidth[k])
    return widest


@inline
def best_buy(curve: Record, price: float, log_price: float, most_mhz: float) -> tuple[float, float]:
    """A pair's least cost + price * MHz, and those MHz."""
    used_mhz = min(spectrum_at_price(curve, log_price)[0], most_mhz)
    return cost_on(curve, used_mhz) + price * used_mhz, used_mhz


@inline
def describe_option(
    problem: Problem,
    layer: int,
    i: int,
    option: int,
    rate_mbps: float,
    links: Array,
    cost_rules: CostRules,
) -> None:
    """One curve of `describe_options`. The direct one must come first."""
    curves, width = problem.curves[layer, i], problem.bandwidth[layer]
    for k in range(len(problem.bandwidth) if len(problem.curves) == 1 else 0):
        width = max(width, problem.bandwidth[k])
    describe_pair(curves[option], rate_mbps, links, option, cost_rules, width)
    curves[option].slot = i
    if problem.reuses:  # a relay may then be worth its price for the quiet that it brings
        describe_alone(curves[option], links, cost_rules.cap_w)
    problem.useful[layer, i, option] = cost_on(curves[option], width) < math.inf and (
        option == DIRECT or problem.reuses or may_beat_direct(curves[option], curves[DIRECT], width)
    )


@helper
def describe_options(
    problem: Problem, layer: int, i: int, rate_mbps: float, links: Array, cost_rules: CostRules
) -> None:
    """Fill in a pair's curves on one layer, and which of them are useful."""
    for option in range(problem.useful.shape[2]):
        describe_option(problem, layer, i, option, rate_mbps, links, cost_rules)


@inline
def least_frames(least_mhz: float, frame_mhz: float) -> float:
    return max(1.0, -(-least_mhz * (1.0 - 2.0 * ROUNDING) / frame_mhz // 1.0))


@inline
def _round_to_frames(work: Table, count: int, bandwidth: float, frames: int) -> float:
    """From the best real shares to the best whole frames.

    Powers are convex in the frames, so the result is optimal once no single frame is worth moving.
    """
    frame_mhz, spare, needed = bandwidth / frames, float(frames), 0.0
    for i in range(count):
        least = least_frames(work[i].least_mhz, frame_mhz)
        work[i].share = max(least, (work[i].share * frames + 0.5) // 1.0)
        spare, needed = spare - work[i].share, needed + least
    if needed > frames:
        return math.inf
    while True:
        taker, giver, gain, loss = 0, NONE, -math.inf, math.inf
        for i in range(count):
            curve = work[i]
            now = cost_on(curve, curve.share * frame_mhz)
            saved = now - cost_on(curve, (curve.share + 1.0) * frame_mhz)
            if saved > gain:
                taker, gain = i, saved
            spent = cost_on(curve, (curve.share - 1.0) * frame_mhz) - now
            if spent < loss:
                giver, loss = i, spent
        if spare > 0.0:
            work[taker].share += 1.0
            spare -= 1.0
        elif giver != NONE and (spare < 0.0 or (giver != taker and gain > loss * (1.0 + 1e-9))):
            work[giver].share -= 1.0
            spare += 1.0
        else:
            break
    for i in range(count):
        work[i].share /= frames
    return keep_shares(work, count, bandwidth)


@helper
def set_power(problem: Problem, k: int, count: int) -> float:
    """The least power of the first curves of `problem.work` on a channel; infinite if too many."""
    work, bandwidth = problem.work, problem.bandwidth[k]
    if problem.reuses:
        return send_at_once(problem.air, k, work, count, bandwidth)
    power = share_optimally(work, count, bandwidth)
    if problem.frames == 0 or count < 2 or power == math.inf:
        return power
    return _round_to_frames(work, count, bandwidth, problem.frames)


@helper
def channel_power(problem: Problem, assignment: Assignment, k: int) -> float:
    """The least power of the pairs on a channel, whose shares are left in `problem.work`."""
    count = 0
    for i in range(len(assignment.channel)):
        if assignment.channel[i] == k:
            if not is_allowed(problem, i, k, assignment.option[i]):
                return math.inf
            problem.work[count] = problem.curves[layer_of(problem, k), i, assignment.option[i]]
            count += 1
    return set_power(problem, k, count)
