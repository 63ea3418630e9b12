"""The speed of the shortlist and of the options of ESCC-v0, over that of plain ESCC-v0."""

import gymnasium
from timing import describe_machine, ratio, single_runner, take_turns, vector_runner

PLAIN, SHORTLIST = "escc_env:ESCC-v0", "escc_env:ESCC-Shortlist-v0"
CASES = {
    "plain": (PLAIN, {}),
    "shortlist": (SHORTLIST, {}),
    "flat observation": (PLAIN, {"observation": "flat"}),
    "charged reward": (PLAIN, {"reward": "charged"}),
}

describe_machine()
for scenario in ("paper", "harsh"):
    for kind, runner in {
        "single": lambda *a, **k: single_runner(gymnasium.make(*a, **k), 5000),
        "batch of 1,024": lambda *a, **k: vector_runner(gymnasium.make_vec(*a, 1024, **k), 100),
    }.items():
        runners = {case: runner(name, scenario=scenario, **k) for case, (name, k) in CASES.items()}
        rates = take_turns(runners, 21)
        for case in [*CASES][1:]:
            print(f"{scenario}, {kind}, {case}: {ratio(rates[case], rates['plain'])}")
