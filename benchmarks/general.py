"""The figures of docs/general.md. Usage: general.py [--agent AGENT] [--traces FOLDER] [PART ...]"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from timing import describe_machine

import escc_agents
import escc_env
from escc_agents.scenario_family import draw_scenario, with_task
from escc_env import PRESETS, load_scenario
from escc_experiments import evaluate
from escc_solvers import make_policy

OUTSIDE = {
    "1 channel, 1 relay": {"channels": 1, "relays": 1, "initial_pairs": 2, "arrival_rate": 0.2},
    "no relays": {"relays": 0},
    "4 pairs a channel": {"channels": 5, "initial_pairs": 20, "arrival_rate": 2},
    "100 relays": {"relays": 100},
    "40 channels, 60 relays": {
        "channels": 40,
        "relays": 60,
        "initial_pairs": 60,
        "arrival_rate": 6,
    },
    "stays of 10 minutes": {"mean_stay_s": 600, "arrival_rate": 1 / 60, "horizon_s": 1800},
}
TRACES = {
    "strasbourg_1.k7.gz": [{"gains": ..., "by_channel": True}, {"gains": ...}],
    "evalab_1.k7.gz": [{"gains": ...}],
    "fcd.xml": [{"movement": ...}],
    "ns2mobility.tcl": [{"movement": ...}],
    "scen-670x670-50-600-20-0": [{"movement": ...}],
    "scenario1.ns_movements": [{"movement": ...}],
}
"""Each file's ways of being read. The dots stand for its path."""


def percent(estimate):
    return "{:+.1f} [{:+.1f}, {:+.1f}]".format(*(100 * part for part in estimate))


def against_grc(name, scenario, episodes, others=("tuned",)):
    policies = {"grc": "grc", "general": OPTIONS.agent} | {other: other for other in others}
    result = evaluate(policies, scenario, episodes, progress=False)
    excesses = {policy: result.excess(policy) for policy in ("general", *others)}
    print(name, *(f"| {p} {percent(e)}" for p, e in excesses.items()), flush=True)
    return excesses


def summarise(rows, kinds):
    for policy in rows[0]:
        found = [row[policy] for row in rows]
        values = np.array([excess.value for excess in found])
        by_kind = (f"{k} {values[np.equal(kinds, k)].mean():+.1%}" for k in dict.fromkeys(kinds))
        print(
            f"{policy}: mean {values.mean():+.2%} ({', '.join(by_kind)}), "
            f"worst {values.max():+.1%}; clearly wins {sum(e.high < 0 for e in found)}, "
            f"clearly loses {sum(e.low > 0 for e in found)} of {len(values)}"
        )


def family():
    """`tuned.py` plays the same episodes."""
    kinds, rows = [], []
    for seed in range(OPTIONS.first, OPTIONS.first + 32):
        kind, s = draw_scenario(seed)
        name = f"{seed} {kind} {s.channels} channels, {s.relays} relays, {s.initial_pairs} pairs"
        rows.append(against_grc(name, s, 300, others=()))
        kinds.append(kind)
    summarise(rows, kinds)


def outside():
    for name, fields in OUTSIDE.items():
        against_grc(name, load_scenario(**fields), 300)


def tasks():
    for task in ("outage", "batteries"):
        drawn = [with_task(task, seed, draw_scenario(seed)[1]) for seed in range(16)]
        rows = [against_grc(f"{task} {n}", s, 100, others=()) for n, s in enumerate(drawn)]
        summarise(rows, [task] * len(rows))
    against_grc("outage, with slow fading", load_scenario("outage", fading_time_s=100), 300)


def presets():
    for name, scenario in PRESETS.items():
        if name == "team":
            continue
        rival = "priced" if name in ("outage", "batteries") else "pretrained"
        policies = {"grc": "grc", rival: rival, "general": OPTIONS.agent}
        result = evaluate(policies, scenario, 2000, progress=False)
        shown = (f"{p} {percent(result.excess('general', p))}" for p in ("grc", rival))
        print(name, f"{result.energy_j('general').mean():.4g} J, against", *shown, flush=True)


def noise():
    for name in ("paper", "crowded"):
        noise_w = PRESETS[name].noise_w
        factors = (1, 1e-9, 1e-3, 0.3, 2.9, 3.1, 1e3, 1e9)
        results = (evaluate([OPTIONS.agent], name, 300, noise_w=f * noise_w) for f in factors)
        first, *others = (r.energy_j(OPTIONS.agent).mean() / f for r, f in zip(results, factors))
        print(name, *(f"x{f:g}: {e / first - 1:+.3%}" for f, e in zip(factors[1:], others)))


def traces():
    """Nothing here is trained on, so both parts of each trace are scored."""
    for name, ways in TRACES.items():
        for way in ways:
            options = {k: OPTIONS.traces / name if v is ... else v for k, v in way.items()}
            train, test, _ = escc_env.import_episodes(40, **options)
            rules = [{}, {"review_interval_s": 1}] if "movement" in way else [{}]
            for fields in rules:
                scenario = load_scenario(train + test, **fields)
                label = f"{name} {[*way, *fields][1:]}, {len(train + test)} episodes"
                against_grc(label, scenario, None, ("tuned", "pretrained"))


def speed():
    for name in ("paper", "harsh", "mobile", "fading"):
        envs = escc_env.ESCCVectorEnv(256, name)
        agents = [escc_agents.load_agent(agent, envs) for agent in ("pretrained", OPTIONS.agent)]
        (seen, _), greedy, seconds = envs.reset(seed=0), make_policy("grc", envs), []
        for _ in range(100):
            marks = [time.perf_counter()]
            for agent in agents:
                agent(seen)
                marks.append(time.perf_counter())
            seconds.append(np.diff(marks))
            seen = envs.step(greedy(seen))[0]
        old, new = np.median(seconds, 0) * 1e6 / 256
        print(f"{name}: pretrained {old:.1f} us, general {new:.1f} us, {new / old:.2f} times")


def cell(rng):
    """Outside the family: bursts of users who send to one base station."""
    users = escc_env.generate("static", rng, initial_pairs=12)
    users = users.with_places(destination_m=np.full((12, 2), 500))
    arrivals = rng.choice(rng.uniform(0, 25, 4), 20) + rng.exponential(0.3, 20)
    return users.with_traffic(arrivals, arrivals + 1 + rng.pareto(2.5, 20), horizon_s=30)


def late_cell(rng):
    """The same cell, with the fading, the margins and the late knowledge of `outage`."""
    like = PRESETS["outage"]
    names = ("margins_db", "csi_delay_s", "review_interval_s", "switch_energy_j")
    rules = {name: getattr(like, name) for name in (*names, "blocking_power_w")}
    network = cell(rng).replace(max_power_w=like.max_power_w, rules=rules)
    return network.with_fading(rng, like.rician_k, like.fading_time_s, like.link_interval_s)


def trained(scenario, seed, start, seconds=300):
    """A short run finds how many steps fit in the time."""
    folder = OPTIONS.runs / f"{scenario.__name__}-{'further' if start else 'new'}-{seed}"
    options = {"scenario": scenario, "seed": seed, "start": start, "validation_episodes": 2}
    first, *_, last = escc_agents.train(folder / "short", steps=60_000, **options)[1:]
    steps = int(seconds * (last["steps"] - first["steps"]) / (last["seconds"] - first["seconds"]))
    last = escc_agents.train(folder / "run", steps=steps, **options)[-1]
    print(f"{folder.name}: {last['steps']:,} steps in {last['seconds']:.0f} s", flush=True)
    return folder / "run"


def starting():
    for scenario in (late_cell, cell):
        policies = {"grc": "grc", "tuned": "tuned", "general": OPTIONS.agent}
        for seed in OPTIONS.seeds:
            policies[f"further {seed}"] = trained(scenario, seed, OPTIONS.agent)
            policies[f"new {seed}"] = trained(scenario, seed, None)
        result = evaluate(policies, scenario, 2000, progress=False)
        print(*(f"{name} {percent(result.excess(name))}" for name in [*policies][1:]), sep="\n")
        for seed in OPTIONS.seeds:
            lead = result.excess(f"further {seed}", f"new {seed}")
            print(f"further against new, seed {seed}: {percent(lead)}", flush=True)


PARTS = {f.__name__: f for f in (family, outside, tasks, presets, noise, traces, speed, starting)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--agent", default="general")
    parser.add_argument("--traces", type=Path, help="the folder of the files in TRACES")
    parser.add_argument("--first", type=int, default=0, help="the first of family's 32 scenarios")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="for starting")
    parser.add_argument("--runs", type=Path, default=Path("runs/starting"), help="kept to resume")
    OPTIONS = parser.parse_args()
    warnings.filterwarnings("ignore", "pretrained did not learn")
    describe_machine()
    for part in OPTIONS.parts or [name for name in PARTS if OPTIONS.traces or name != "traces"]:
        PARTS[part]()
