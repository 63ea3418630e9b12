"""The paper's GRC baseline."""

import math

import numpy as np

from escc_env.lowlevel.compiling import inline, kernel
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import DIRECT, NONE
from escc_solvers.static.assignment import Assignment, Problem, channel_power, is_allowed, layer_of
from escc_solvers.static.progress import Progress

ORDERS = ("file", "heaviest", "cheapest")


@inline
def _best_relay(problem: Problem, taken: Array, i: int, k: int) -> int:
    """Without a cap, the free relay with the lowest slope beats the others at any share."""
    best, least = NONE, math.inf
    for option in range(1, len(taken)):
        slope = problem.curves[layer_of(problem, k), i, option].slope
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


def _heaviest_first(progress: Progress) -> Array:
    """By the power that each pair needs direct and alone, at low SNR, on its best channel."""
    weight = progress.instance.problem.curves["weight"][:, :, DIRECT].min(axis=0)
    return np.argsort(-weight, kind="stable")


def run_greedy(progress: Progress, order: str) -> None:
    """Give each pair in turn the channel and relay, or none, that adds least power."""
    instance = progress.instance
    assignment = instance.empty()
    capped = instance.network.max_power_w is not None
    powers, taken = np.zeros(instance.channels), np.zeros(instance.options, np.bool_)
    queue = _heaviest_first(progress) if order == "heaviest" else np.arange(instance.pairs)
    for turn in range(instance.pairs):
        if progress.seconds_left <= 0:
            break
        waiting = (
            queue[assignment.channel == NONE] if order == "cheapest" else queue[turn : turn + 1]
        )
        place_cheapest(
            instance.problem, assignment, waiting, capped, instance.price_w, powers, taken
        )
    progress.offer(assignment)
