"""Whether new weights should replace `general`'s. Usage: python -m benchmarks.weights FILE"""

import functools
import sys

import numpy as np

from escc_agents.agent import GENERAL
from escc_agents.general import fit_general, fitted_general
from escc_agents.scenario_family import draw_scenario, varied_scenario
from escc_agents.weights import load_weights
from escc_experiments import batched, evaluate

SEEDS = range(500, 532)
"""Of scenarios that nothing trains on, and that no table of the manual scores."""


def excesses(seed, files):
    """The new weights' over the shipped ones', at a trust of 0.5 and bare."""
    kind, drawn = draw_scenario(seed)
    scenario = varied_scenario(kind, seed) if seed % 8 >= 3 else drawn
    halfway, policies = fit_general(scenario, trust=0.5), {}
    for name, file in files.items():
        policies[name] = batched(functools.partial(fitted_general, halfway, load_weights(file)))
        policies[f"{name} bare"] = file
    result = evaluate(policies, scenario, 64)
    return [result.excess(f"new{how}", f"shipped{how}").value for how in ("", " bare")]


if __name__ == "__main__":
    found = [excesses(seed, {"shipped": GENERAL, "new": sys.argv[1]}) for seed in SEEDS]
    print("New over shipped: {:+.2%} at a trust of 0.5, {:+.2%} bare".format(*np.mean(found, 0)))
