"""The figures of docs/general.md. Usage: general.py [--traces FOLDER] [--other FILE] [PART ...]"""

import argparse
import functools
import time
from pathlib import Path

import numpy as np
from timing import describe_machine

import escc_env
from escc_agents.agent import GENERAL
from escc_agents.general import fit_general, fitted_general
from escc_agents.scenario_family import draw_scenario, varied_scenario, with_task
from escc_agents.weights import load_weights
from escc_env import PRESETS, load_scenario
from escc_experiments import batched, evaluate

POLICIES = {"grc": "grc", "tuned": "tuned", "general": "general", "bare": "general(trust=1)"}
PAIRS = (("tuned", "grc"), ("general", "grc"), ("general", "tuned"), ("bare", "tuned"))
FIRST_TESTED, FIRST_FOR_CHOOSING = 64, 500
"""Seeds of scenarios. Nothing was trained or chosen on the first, and the second choose weights."""
OUTSIDE = {
    "3 pairs, 0.1 arrivals a second": {"initial_pairs": 3, "arrival_rate": 0.1},
    "admission control at 0.5 W": {"admission_control": True, "blocking_power_w": 0.5},
    "stays of 10 minutes": {"mean_stay_s": 600, "arrival_rate": 1 / 60, "horizon_s": 1200},
    "no relays": {"relays": 0},
    "100 relays": {"relays": 100},
}
MEASURED = {"gains": ..., "tx_power_dbm": 0}
"""Neither trace states its power. This only scales the energies."""
TRACES = {
    "strasbourg_1.k7.gz": [MEASURED, MEASURED | {"columns": {"channel": ""}}],
    "evalab_1.k7.gz": [MEASURED],
    "fcd.xml": [{"movement": ...}],
    "ns2mobility.tcl": [{"movement": ...}],
    "scen-670x670-50-600-20-0": [{"movement": ...}],
    "scenario1.ns_movements": [{"movement": ...}],
}
"""Each file's ways of being read. The dots stand for its path."""


def measure(name, scenario, episodes, policies=POLICIES, pairs=PAIRS):
    """Each pair's excess, and the processor's seconds for the fit, `tuned`'s included."""
    started = time.process_time()
    trusts = fit_general(scenario).trusts if "general" in policies.values() else ()
    seconds = time.process_time() - started
    result = evaluate(policies, scenario, episodes, progress=False)
    found = {pair: result.excess(*pair) for pair in pairs}
    shown = ("| {} over {} {:+.1%} [{:+.1%}, {:+.1%}]".format(*p, *e) for p, e in found.items())
    energies = (f"{policy} {result.mean(policy).value:.4g} J" for policy in policies)
    print(name, f"trust {trusts} in {seconds:.0f} s", *shown, "|", *energies, flush=True)
    return found, seconds


def summarise(measured):
    rows, seconds = zip(*measured)
    for pair in rows[0]:
        value, low, high = np.transpose([row[pair] for row in rows])
        print(
            f"{' over '.join(pair)}: mean {value.mean():+.2%}, worst {value.max():+.1%}; clearly "
            f"wins {(high < 0).sum()}, clearly loses {(low > 0).sum()} of {len(rows)}"
        )
    print(f"a fit: median {np.median(seconds):.0f} s, most {max(seconds):.0f} s", flush=True)


def random_scenarios(count, task=None):
    measured = []
    for seed in range(FIRST_TESTED, FIRST_TESTED + count):
        kind, s = draw_scenario(seed)
        name = f"{seed} {kind} {s.channels} channels, {s.relays} relays, {s.initial_pairs} pairs"
        measured.append(measure(name, with_task(task, seed, s) if task else s, 300))
    summarise(measured)


def outside():
    for name, fields in OUTSIDE.items():
        measure(name, load_scenario(**fields), 300)


def presets():
    policies, pairs = POLICIES, PAIRS
    if OPTIONS.other:
        policies, pairs = POLICIES | {"other": OPTIONS.other}, (*PAIRS, ("general", "other"))
    for name, scenario in PRESETS.items():
        measure(name, scenario, 2000, policies, pairs)


def traces():
    """Nothing here is trained on, so both parts of each trace are scored."""
    measured = []
    for name, ways in TRACES.items():
        for way in ways:
            options = {k: OPTIONS.traces / name if v is ... else v for k, v in way.items()}
            train, test, _ = escc_env.import_episodes(40, **options)
            for fields in [{}, {"review_interval_s": 1}] if "movement" in way else [{}]:
                label = f"{name} {[*way, *fields]}, {len(train + test)} episodes"
                measured.append(measure(label, load_scenario(train + test, **fields), None))
    summarise(measured)


def weights():
    """The shipped weights against `--other`, on scenarios that neither has seen."""
    measured, files = [], {"shipped": GENERAL, "other": OPTIONS.other}
    pairs = (("shipped bare", "other bare"), ("shipped", "other"))
    for seed in range(FIRST_FOR_CHOOSING, FIRST_FOR_CHOOSING + 32):
        kind, drawn = draw_scenario(seed)
        scenario = varied_scenario(kind, seed) if seed % 8 >= 3 else drawn
        halfway, policies = fit_general(scenario, trust=0.5), {}
        for name, file in files.items():
            policies[f"{name} bare"] = file
            policies[name] = batched(functools.partial(fitted_general, halfway, load_weights(file)))
        measured.append(measure(seed, scenario, 64, policies, pairs))
    summarise(measured)


PARTS = {
    "family": functools.partial(random_scenarios, 32),
    "levels": functools.partial(random_scenarios, 16, "outage"),
    "batteries": functools.partial(random_scenarios, 16, "batteries"),
    **{part.__name__: part for part in (outside, presets, traces, weights)},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--traces", type=Path, help="the folder of the files in TRACES")
    parser.add_argument("--other", type=Path, help="other weights, for presets and weights")
    OPTIONS = parser.parse_args()
    describe_machine()
    fit_general(load_scenario("static", initial_pairs=1))  # so that no fit includes compiling
    lacking = {"traces": not OPTIONS.traces, "weights": not OPTIONS.other}
    for part in OPTIONS.parts or [name for name in PARTS if not lacking.get(name)]:
        PARTS[part]()
