"""`tuned` and `priced` against `grc` on random scenarios, for docs/baselines.md.

Scenarios from seed 100 on are for development; those before are reported.
"""

import argparse
import functools
import time

import numpy as np

from escc_agents.scenario_family import draw_scenario, with_task
from escc_env import generate, load_scenario
from escc_experiments import batched, evaluate
from escc_solvers.policies.fitting import fit_tuned, tuned_policy

POLICIES = ("tuned", "priced")
FORMS = {
    "drawn": lambda scenario: (scenario, 300),
    "function": lambda scenario: (functools.partial(generate, scenario), 300),
    "list": lambda scenario: ([generate(scenario, seed) for seed in range(100)], 100),
    "network": lambda scenario: (generate(scenario, 0), 1),
}
"""The same scenario as users may give it, with its number of test episodes."""


def measure(given, episodes):
    """Each policy's excess over `grc`, and the fit's seconds of processor and wall time."""
    scenario, started = load_scenario(given), np.array([time.process_time(), time.monotonic()])
    fit = fit_tuned(scenario)
    seconds = [time.process_time(), time.monotonic()] - started
    tuned = batched(functools.partial(tuned_policy, fit))
    policies = {"grc": "grc", "tuned": tuned, "priced": "priced"}
    result = evaluate(policies, scenario, episodes, progress=False)
    return [result.excess(policy) for policy in POLICIES], seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=32)
    parser.add_argument("--first", type=int, default=0, help="the first scenario's seed")
    parser.add_argument("--form", choices=FORMS, default="drawn")
    parser.add_argument("--task", choices=("outage", "batteries"), help="added to each scenario")
    options = parser.parse_args()
    measure(load_scenario("static", initial_pairs=1), 2)  # so that no fit includes compiling
    print("seed kind   channels relays pairs  tuned, % over grc     priced           CPU s  wall s")
    rows = []
    for seed in range(options.first, options.first + options.scenarios):
        kind, scenario = draw_scenario(seed)
        scenario = with_task(options.task, seed, scenario) if options.task else scenario
        excesses, seconds = measure(*FORMS[options.form](scenario))
        rows.append((kind, excesses, seconds))
        sizes = f"{scenario.channels:6} {scenario.relays:6} {scenario.initial_pairs:5}"
        shown = (
            f"{100 * e.value:+6.1f} [{100 * e.low:+5.1f},{100 * e.high:+5.1f}]" for e in excesses
        )
        print(f"{seed:4} {kind:8} {sizes}", *shown, *(f"{s:6.1f}" for s in seconds), flush=True)
    kinds, excesses, seconds = zip(*rows)
    for policy, found in zip(POLICIES, zip(*excesses)):
        values = np.array([excess.value for excess in found])
        by_kind = (f"{k} {values[np.equal(kinds, k)].mean():+.1%}" for k in dict.fromkeys(kinds))
        print(
            f"{policy}: mean {values.mean():+.1%} ({', '.join(by_kind)}), "
            f"worst {values.max():+.1%}; clearly wins {sum(e.high < 0 for e in found)}, "
            f"clearly loses {sum(e.low > 0 for e in found)}, "
            f"equals grc {(values == 0).sum()} of {len(values)}"
        )
    for name, taken in zip(("CPU", "wall"), np.transpose(seconds)):
        print(f"a fit's {name} time: median {np.median(taken):.1f} s, most {taken.max():.1f} s")


if __name__ == "__main__":
    main()
