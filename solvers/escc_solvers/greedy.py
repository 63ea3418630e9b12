"""The paper's GRC baseline."""

import numpy as np

from escc_env.core.jit import Array
from escc_env.core.state import NONE
from escc_solvers.kernels.greedy import place_cheapest
from escc_solvers.progress import Progress

ORDERS = ("file", "heaviest", "cheapest")


def _heaviest_first(progress: Progress) -> Array:
    """By the power that each pair needs direct and alone, at low SNR."""
    return np.argsort(-progress.instance.problem.curves["weight"][:, 0], kind="stable")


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
