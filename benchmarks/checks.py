"""What the checks add to `evaluate`. They weigh most with one quick policy, as here."""

import contextlib
import functools
import time
from unittest import mock

from timing import describe_machine, ratio, take_turns

import escc_env
from escc_experiments import evaluate, evaluation
from escc_solvers.policies import playing

EPISODES = 512
SCENARIOS = {
    "preset": "paper",
    "list": [escc_env.generate("paper", seed) for seed in range(EPISODES)],
    "function": lambda rng: escc_env.generate("paper", rng),
}


def seconds(scenario, checked):
    with contextlib.ExitStack() as stack:
        if not checked:
            stack.enter_context(mock.patch.object(playing, "check_played", return_value=None))
            stack.enter_context(mock.patch.object(evaluation, "above_the_bound", dict))
            stack.enter_context(mock.patch.object(evaluation, "Draws", return_value=None))
        started = time.perf_counter()
        evaluate(["grc"], scenario, EPISODES, progress=False)
        return time.perf_counter() - started


describe_machine()
for name, scenario in SCENARIOS.items():
    times = take_turns({on: functools.partial(seconds, scenario, on) for on in (True, False)}, 41)
    print(f"{name}: {ratio(times[True], times[False])} of the time without the checks")
