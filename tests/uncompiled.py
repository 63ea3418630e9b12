"""Results that tests get from another process, with NUMBA_DISABLE_JIT=1 and perhaps edited code."""

import collections
import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import escc_env
import escc_experiments
import escc_solvers
from escc_env import ESCCEnv
from escc_solvers import make_policy, solve
from extended import extended_scenario
from helpers import BARE, OVERLOADED, PRICED, play, random_scenario, tiny_network, unfitted

RULES = ("random", "direct", "online", "grc", "priced")
MISSING_LINKS = escc_env.Network(
    direct_gain=[0, 1e-12, 0],
    source_relay_gain=[[1e-11, 0], [0, 0], [0, 0]],
    relay_destination_gain=[[1e-11, 0], [0, 1e-11], [0, 0]],
    rate_mbps=[1, 2, 3],
    bandwidth_mhz=[20],
    rules={"blocking_power_w": 100},
)


def energy(scenario, policy, **overrides):
    env = ESCCEnv(scenario, **overrides)
    return play(env, unfitted(policy, env), seed=1)


def bound(scenario, **overrides):
    """Rounded, as the last digits may steer its search."""
    env = ESCCEnv(scenario, **overrides)
    env.reset(seed=1)
    return float(f"{escc_solvers.bound_j(env):.2g}")


def results():
    """Among them: more legal actions than an int8 counts, and values that are infinite."""
    found = {f"harsh {p}": energy("harsh", p) for p in ("random", "online", "grc")}
    found |= {p: energy("outage", p, horizon_s=2, relays=2) for p in ("grc", "max-min")}
    few = {"initial_pairs": 4, "relays": 2, "channels": 2, "horizon_s": 1}
    found |= {f"reuse {p}": energy("reuse", p, **few) for p in ("quietest", "grc", "optimal")}
    found["reuse levels"] = energy("reuse", "grc", **few, power_levels_w=[0, 0.1, 1])
    found["wide"] = energy("static", "random", relays=20)
    edges = {"missing": MISSING_LINKS, "overloaded": OVERLOADED}
    for name, scenario in edges.items():
        found |= {f"{name} {p}": energy(scenario, p) for p in (*RULES, "optimal")}
        found[f"{name} bound"] = bound(scenario)
    found["bound"] = bound("harsh", horizon_s=2, relays=2, channels=2, objective="radiated")
    for seed in range(10):
        found[f"scenario {seed}"] = energy(random_scenario(seed), RULES[seed % 5])
        result = solve(tiny_network(seed), frames=4 if seed % 2 else None)
        found[f"exact {seed}"] = result.total_power_w or -1
        found[f"extended {seed}"] = energy(extended_scenario(seed), RULES[seed % 5])
    env = ESCCEnv("fading", initial_pairs=2, relays=2, channels=2, horizon_s=2, speed_m_s=9)
    for name in ("lookahead", "hindsight"):
        found[name] = play(env, unfitted(name, env, effort=0.003))
    found["saved"] = energy(env.episode(), "grc")
    envs = escc_env.ESCCVectorEnv(3, "static", threads=2)
    policy, observation = make_policy("grc", envs), envs.reset(seed=0)[0]
    for _ in range(10):
        observation, rewards, *_ = envs.step(policy(observation))
    return found | {"batch": rewards.sum()}


BUSY = escc_env.load_scenario(
    relays=2, channels=1, initial_pairs=6, mean_stay_s=1.5, arrival_rate=1, horizon_s=5
)


class Watcher:
    """Sums, from outside the ledger, what each source spends and how long relays are in use."""

    def __init__(self):
        self.source_j, self.relay_s, self.last = {}, 0.0, None

    def __call__(self, env):
        if self.last is not None:
            seconds = env.time_s - self.last["time_s"]
            self.relay_s += seconds * (self.last["pair_relay"] >= 0).sum()
            spent_j = self.last["pair_source_energy_j"] + seconds * self.last["pair_source_power_w"]
            self.source_j |= dict(zip(self.last["pair_id"], spent_j))
        self.last = env.network_state()


def accounts(**rules):
    """One episode's energy, as each part of the product tells it."""
    env, folder = ESCCEnv(BUSY, **rules), Path(tempfile.mkdtemp(dir="."))
    env.observer = watcher = Watcher()
    (observation, _), grc, sums = env.reset(seed=1), make_policy("grc", env), collections.Counter()
    done = False
    while not done:
        observation, reward, done, _, info = env.step(grc(observation))
        sums.update({"return": -reward} | {k: v for k, v in info.items() if k.endswith("energy_j")})
    watcher(env)
    escc_env.save_network(env.episode(), folder / "saved.json")
    result = escc_experiments.evaluate(["grc", "bound"], BUSY, 1, 1, out=folder / "out", **rules)
    row = next(csv.DictReader((folder / "out" / "episodes.csv").read_text().splitlines()))
    row = {name: float(value) for name, value in row.items() if name.endswith("energy_j")}
    places = {"totals": vars(env.totals), "info": sums, "csv": row}
    energies = {
        f"terms in {place}": sum(
            value
            for name, value in named.items()
            if name.endswith("_energy_j") and "rad" not in name
        )
        for place, named in places.items()
    }
    return places | {
        "return": sums["return"],
        "energies": energies
        | {
            "totals": env.totals.energy_j,
            "replay": energy(folder / "saved.json", "grc"),
            "nodes": sum(watcher.source_j.values()) + watcher.last["relay_energy_j"].sum(),
            "comparison": result.energy_j("grc")[0],
            "csv": row["energy_j"],
        },
        "bound": result.bound_j[0],
        "relay_s": watcher.relay_s,
        "table": " ".join(str(result).split()),
    }


def wear():
    """With the recipe of that name applied."""
    env, flat = ESCCEnv(BUSY, wear=True), ESCCEnv(BUSY, wear=True, observation="flat")
    (observation, _), grc = env.reset(seed=1), make_policy("grc", env)
    row, used_s, done, agree = flat.reset(seed=1)[0], np.zeros(2), False, []

    def watch(env):
        state = env.network_state()
        used_s[:] += seen["held"] * (state["time_s"] - seen["time_s"])
        seen.update(held=state["relay_pair"] >= 0, time_s=state["time_s"])

    seen, env.observer = {"held": np.zeros(2), "time_s": 0.0}, watch
    while not done:
        agree.append(env.fork(0).totals.most_wear_s == env.totals.most_wear_s)
        row = flat.step(action := grc(observation))[0]
        observation, _, done, _, _ = env.step(action)
        agree.append(
            np.array_equal(row, gymnasium.spaces.flatten(env.observation_space, observation))
        )
    watch(env)
    refusals = {}
    for name in ("bound", "optimal", "hindsight(relay_price_w=0)", BARE):
        try:
            escc_experiments.evaluate([name], BUSY, 1, wear=True)
        except escc_env.InputError as error:
            refusals[name] = str(error)
    result = escc_experiments.evaluate(["grc"], BUSY, 1, 1, wear=True)
    return {
        "agree": agree,
        "used_s": used_s.tolist(),
        "shown": observation["wear"].tolist(),
        "measured": [env.totals.most_wear_s, result.values("grc", "most_wear_s")[0]],
        "without": ESCCEnv(BUSY).observation_space.keys() >= {"wear"},
        "table": " ".join(str(result).split()),
        "refusals": refusals,
    }


def choices():
    """Policies whose energy does not depend on how actions are numbered."""
    scenario = BUSY.replace(
        channels=2, review_interval_s=2, max_power_w=2, admission_control=True, blocking_power_w=1
    )
    policies = ["direct", "online", "grc", PRICED, BARE, "optimal"]
    policies += [
        "lookahead(effort=0.002,relay_price_w=0.4)",
        "hindsight(effort=0.002,relay_price_w=0.4)",
    ]
    result, listed = (
        escc_experiments.evaluate(policies, scenario, 1),
        escc_env.ShortlistEnv(scenario),
    )
    assert result.values("grc", "blocked_share") > 0
    found = {name: result.energy_j(name)[0] for name in policies}
    found["shortlist"] = play(listed, lambda rows, _: int(rows[0:30:5].argmin()))
    return found | {"block": listed.encode(None)}


def costs(**rules):
    """What each part of the product makes of one small network."""
    network = escc_env.generate("static", 4, initial_pairs=3, relays=2, channels=2, **rules)
    env = ESCCEnv(network)
    grc, added = make_policy("grc", env), 0.0
    observation, _ = env.reset(seed=0)
    for _ in range(network.n_pairs):
        added += env.added_power_w().min()
        observation, reward, *_ = env.step(grc(observation))
    optimal, exact = make_policy("optimal", other := ESCCEnv(network)), solve(network, frames=4)
    return {
        "grc": [-reward, added, env.power_w, env.allocation().total_power_w],
        "static grc": escc_solvers.solve(network, "grc").total_power_w,
        "rows": env.allocation().to_rows(),
        "optimal": [play(other, optimal), optimal.bound_j, solve(network).total_power_w],
        "frames": [exact.total_power_w, solve(network, "milp", frames=4).total_power_w],
    }


def two_hops():
    """One pair that cannot get its 10 Mbit in its one second."""
    gains = {"direct_gain": [0.1], "source_relay_gain": [[15]], "relay_destination_gain": [[7]]}
    rules = {"relaying": "two_hops", "power_levels_w": [0.2, 1], "shortfall_j_per_mbit": 20}
    network = escc_env.Network(rate_mbps=[10], bandwidth_mhz=[2], **gains, noise_w=1, rules=rules)
    env = ESCCEnv(network)
    found = {"energy": play(env, make_policy("grc", env)), "mbit": env.totals.delivered_mbit}
    found["checked"] = escc_env.capacities_mbps(env.snapshot(), env.allocation()).item()
    env.reset()
    return found | {"bound": escc_solvers.bound_j(env)}


def run(job, folder=None, **options):
    """One of the functions above, in the folder and with the code that it holds."""
    path = os.pathsep.join(filter(None, [folder and str(folder), os.environ.get("PYTHONPATH")]))
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": path}
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, job, json.dumps(options)]
    return json.loads(subprocess.check_output(command, env=settings, cwd=folder))


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
