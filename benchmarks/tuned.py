"""`tuned` against `grc`, with a scenario given in each of the ways that users may give it."""

import functools

import numpy as np

from escc_agents.scenario_family import draw_scenario
from escc_env import generate
from escc_experiments import evaluate

FORMS = {
    "drawn": lambda scenario: (scenario, 300),
    "function": lambda scenario: (functools.partial(generate, scenario), 300),
    "list": lambda scenario: ([generate(scenario, seed) for seed in range(100)], 100),
    "network": lambda scenario: (generate(scenario, 0), 1),
}
"""Each gives the scenario in that form, with its number of test episodes."""

if __name__ == "__main__":
    for name, form in FORMS.items():
        given = (form(draw_scenario(seed)[1]) for seed in range(4))
        results = (evaluate(["grc", "tuned"], *each, progress=False) for each in given)
        print(f"{name}: {np.mean([result.excess('tuned').value for result in results]):+.1%}")
