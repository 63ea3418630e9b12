"""The one grid of time: instants that differ only by rounding are the same instant.

The order of events at one instant is part of the model, and `3 * 0.1` is not `0.3`. So every
instant that is given or worked out passes through here, and the engine then compares exactly.
"""

import math

import numpy as np

from escc_env.compiling.decorators import helper, inline
from escc_env.support.aliases import Array, Record


@inline
def slack_s(time_s: float, horizon_s: float) -> float:
    """It covers a million roundings of a sum, and times that were written to the nanosecond."""
    return float(1e-11 * min(time_s, horizon_s) + min(2e-9, 1e-6 * horizon_s))


@inline
def _tidy_s(time_s: float) -> float:
    """Three tenths of a second read as 0.3 s."""
    decimal_s = float(np.rint(time_s * 1e9) / 1e9)
    return decimal_s if abs(decimal_s - time_s) <= 1e-15 * time_s else time_s


@inline
def _onto_multiples(time_s: float, interval_s: float, within_s: float) -> float:
    if not 0.0 < interval_s < math.inf:
        return time_s
    multiple_s = _tidy_s(float(np.rint(time_s / interval_s) * interval_s))
    return multiple_s if abs(multiple_s - time_s) <= within_s else time_s


@helper
def on_grid(rules: Record, time_s: float) -> float:
    """The horizon, review or change of drawn links that falls at this time, or else the time."""
    within_s = slack_s(time_s, rules.horizon_s)
    if time_s >= rules.horizon_s - within_s:
        return max(time_s, float(rules.horizon_s))
    time_s = _onto_multiples(time_s, rules.link_interval_s, within_s)
    return _onto_multiples(time_s, rules.review_interval_s, within_s)


@inline
def multiple_s(rules: Record, count: int, interval_s: float) -> float:
    return on_grid(rules, count * interval_s) if interval_s < math.inf else math.inf


@inline
def known_at_s(rules: Record, time_s: float) -> float:
    """When what happens to the links at this time becomes known."""
    return max(time_s, on_grid(rules, time_s + rules.csi_delay_s)) if rules.late else time_s


@inline
def merge(rules: Record, times_s: Array, order: Array, given: int) -> None:
    """Put a network's times on the grid, in place. `order` sorts them.

    Those from `given` on were worked out from the others, and so yield to them.
    """
    start = 0
    while start < len(order) and times_s[order[start]] < math.inf:
        first_s = chosen_s = times_s[order[start]]
        stop, last_s, found = start, first_s + slack_s(first_s, rules.horizon_s), False
        while stop < len(order) and times_s[order[stop]] <= last_s:
            if order[stop] < given and not found:
                chosen_s, found = times_s[order[stop]], True
            stop += 1
        chosen_s = on_grid(rules, chosen_s)
        for n in range(start, stop):
            times_s[order[n]] = chosen_s
        start = stop
