"""The paper's GRC baseline."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline, kernel
from escc_env.engine.actions import NONE
from escc_env.engine.greedy import greedy_search
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array
from escc_solvers.static.assignment import Assignment, Problem, channel_power, is_allowed, layer_of
from escc_solvers.static.progress import Progress

ORDERS = ("file", "heaviest", "cheapest")


class _Request(NamedTuple):
    problem: Problem
    assignment: Assignment
    powers: Array  # [channel]
    taken: Array  # [option]
    pair: int


@inline
def _slope(request: _Request, k: int, option: int) -> float:
    problem, i = request.problem, request.pair
    if request.taken[option] or not is_allowed(problem, i, k, option):
        return math.inf
    return float(problem.curves[layer_of(problem, k), i, option].slope)


@inline
def _added_w(request: _Request, k: int, option: int, least_w: float) -> float:
    problem, assignment, powers, taken, i = request
    if taken[option] or not is_allowed(problem, i, k, option):
        return math.inf
    assignment.channel[i], assignment.option[i] = k, option
    power_w = channel_power(problem, assignment, k)
    assignment.channel[i], assignment.option[i] = NONE, DIRECT
    return float(power_w - powers[k])


_search = greedy_search(_slope, _added_w)


@kernel
def place_cheapest(
    problem: Problem,
    assignment: Assignment,
    candidates: Array,
    capped: bool,
    price_w: float,
    powers: Array,
    taken: Array,
) -> None:
    """Place the candidate that adds least power, if that is under `price_w`."""
    chosen, chosen_k, chosen_option = NONE, NONE, DIRECT
    for i in candidates:
        request = _Request(problem, assignment, powers, taken, i)
        k, option, price_w = _search(
            request, (0, len(powers)), (0, len(taken)), capped, False, price_w
        )
        if k != NONE:
            chosen, chosen_k, chosen_option = i, k, option
    if chosen != NONE:
        assignment.channel[chosen], assignment.option[chosen] = chosen_k, chosen_option
        powers[chosen_k] = channel_power(problem, assignment, chosen_k)
        taken[chosen_option] = chosen_option != DIRECT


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
