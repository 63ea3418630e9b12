"""A static problem, an assignment of its pairs, and the power of one channel."""

import math
from typing import NamedTuple

from escc_env.lowlevel.compiling import Table, helper, inline
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import NONE, ROUNDING, cost_on, keep_shares, share_optimally


class Problem(NamedTuple):
    curves: Table  # [pair, option]
    useful: Array  # [pair, option] false where the option is impossible, or never beats direct
    bandwidth: Array  # [channel]
    pair_open: Array  # [pair, channel]
    option_open: Array  # [channel, option]
    frames: int  # 0 for real shares
    work: Table  # scratch curves for one channel


class Assignment(NamedTuple):
    channel: Array  # [pair] NONE if unserved
    option: Array  # [pair]


@inline
def is_allowed(problem: Problem, i: int, k: int, option: int) -> bool:
    return bool(
        problem.useful[i, option] and problem.pair_open[i, k] and problem.option_open[k, option]
    )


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
def share_time(work: Table, count: int, bandwidth: float, frames: int) -> float:
    """The least power of these curves on one channel; infinite if they do not fit."""
    power = share_optimally(work, count, bandwidth)
    if frames == 0 or count < 2 or power == math.inf:
        return power
    return _round_to_frames(work, count, bandwidth, frames)


@helper
def channel_power(problem: Problem, assignment: Assignment, k: int) -> float:
    """The least power of the pairs on a channel, whose shares are left in `problem.work`."""
    count = 0
    for i in range(len(assignment.channel)):
        if assignment.channel[i] == k:
            if not is_allowed(problem, i, k, assignment.option[i]):
                return math.inf
            problem.work[count] = problem.curves[i, assignment.option[i]]
            count += 1
    return share_time(problem.work, count, problem.bandwidth[k], problem.frames)
