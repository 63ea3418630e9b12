"""One step of greedy relay assignment and channel allocation."""

import math

from escc_env.core.jit import Array, inline, kernel
from escc_env.core.radio import DIRECT
from escc_env.core.state import NONE
from escc_solvers.kernels.assignment import Assignment, Problem, channel_power, is_allowed


@inline
def _best_relay(problem: Problem, taken: Array, i: int, k: int) -> int:
    """Without a cap, the free relay with the lowest slope beats the others at any share."""
    best, least = NONE, math.inf
    for option in range(1, len(taken)):
        slope = problem.curves[i, option].slope
        if slope < least and not taken[option] and is_allowed(problem, i, k, option):
            best, least = option, slope
    return best


@kernel
def place_cheapest(
    problem: Problem,
    assignment: Assignment,
    candidates: Array,
    capped: bool,
    price_w: float,
    powers: Array,
    taken: Array,
) -> int:
    """Place the candidate that adds least power, if that is under `price_w`, and return it."""
    chosen, chosen_k, chosen_option, least, after = NONE, NONE, DIRECT, price_w, 0.0
    for i in candidates:
        for k in range(len(powers)):
            relay = NONE if capped else _best_relay(problem, taken, i, k)
            for option in range(len(taken)):
                wanted = (capped and not taken[option]) or option in (DIRECT, relay)
                if wanted and is_allowed(problem, i, k, option):
                    assignment.channel[i], assignment.option[i] = k, option
                    power = channel_power(problem, assignment, k)
                    if power - powers[k] < least:
                        chosen, chosen_k, chosen_option = i, k, option
                        least, after = power - powers[k], power
        assignment.channel[i], assignment.option[i] = NONE, DIRECT
    if chosen != NONE:
        assignment.channel[chosen], assignment.option[chosen] = chosen_k, chosen_option
        powers[chosen_k], taken[chosen_option] = after, chosen_option != DIRECT
    return chosen
