"""Results for `test_plain_python.py`, which runs this file with NUMBA_DISABLE_JIT=1."""

import json
import sys

import escc_env
import escc_solvers
from escc_env import ESCCEnv
from escc_solvers import make_policy, solve
from extended import extended_scenario
from helpers import line_network, play, random_scenario, tiny_network

RULES = ("random", "direct", "online", "grc", "priced")
MISSING_LINKS = escc_env.Network(
    direct_gain=[0, 1e-12, 0],
    source_relay_gain=[[1e-11, 0], [0, 0], [0, 0]],
    relay_destination_gain=[[1e-11, 0], [0, 1e-11], [0, 0]],
    rate_mbps=[1, 2, 3],
    bandwidth_mhz=[20],
)


def energy(scenario, policy, **overrides):
    env = ESCCEnv(scenario, **overrides)
    return play(env, make_policy(policy, env), seed=1)


def bound(scenario, **overrides):
    """Rounded, as the last digits may steer its search."""
    env = ESCCEnv(scenario, **overrides)
    env.reset(seed=1)
    return float(f"{escc_solvers.bound_j(env):.2g}")


def results():
    """Among them: more legal actions than an int8 counts, and values that are infinite."""
    found = {f"harsh {p}": energy("harsh", p) for p in ("random", "online", "grc")}
    found["wide"] = energy("static", "random", relays=20)
    edges = {"missing": MISSING_LINKS, "overloaded": line_network(4, rate_mbps=[1500] * 4)}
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
        found[name] = play(env, make_policy(name, env, effort=0.003))
    found["saved"] = energy(env.episode(), "grc")
    envs = escc_env.ESCCVectorEnv(3, "static", threads=2)
    policy, observation = make_policy("grc", envs), envs.reset(seed=0)[0]
    for _ in range(10):
        observation, rewards, *_ = envs.step(policy(observation))
    return found | {"batch": rewards.sum()}


def costs():
    """What each part of the product makes of one small network."""
    network = escc_env.generate("static", 4, initial_pairs=3, relays=2, channels=2)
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


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
