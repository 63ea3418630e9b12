"""`bound_j` against the `optimal` policy: how close it comes, and how much sooner."""

import time

import numpy as np
from timing import describe_machine

import escc_env
from escc_solvers import bound_j, make_policy, solve
from escc_solvers.policies.playing import play_to_end

EXACT = [name for name in escc_env.PRESETS if name not in ("outage", "batteries")]
EPISODES = dict.fromkeys(EXACT, 10) | {"paper": 50, "static": 50, "crowded": 5}
BUSY = {"initial_pairs": 200, "arrival_rate": 20, "horizon_s": 20}


def quick(env, seed):
    started = time.process_time()
    env.reset(seed=seed)
    return bound_j(env), time.process_time() - started


def optimal(env, seed):
    started, policy = time.process_time(), make_policy("optimal", env)
    play_to_end(env, policy, *env.reset(seed=seed))
    return env.totals.energy_j, time.process_time() - started


def against_optimal(preset, episodes, **fields):
    """The two take turns, after a short episode has loaded their code."""
    for run in (quick, optimal):
        run(escc_env.ESCCEnv(preset, switch_energy_j=0, **fields, horizon_s=1), 0)
    env = escc_env.ESCCEnv(preset, switch_energy_j=0, **fields)
    rows = [(*quick(env, seed), *optimal(env, seed)) for seed in range(episodes)]
    bounds, bound_s, energies, optimal_s = np.transpose(rows)
    short = 1 - bounds / energies
    assert short.min() >= 0
    print(
        f"{preset} {fields or ''}: {short.mean():.2%} under (at most {short.max():.2%}), "
        f"{1e3 * bound_s.mean():.1f} ms against {1e3 * optimal_s.mean():.0f} ms, "
        f"{optimal_s.sum() / bound_s.sum():.0f} times as fast"
    )


def busy(**fields):
    """No optimum can be proven here, so one moment is set against what `search` finds."""
    env = escc_env.ESCCEnv("paper", **BUSY, **fields)
    _, seconds = quick(env, 0)
    moment = env.episode().at(10)
    found_w = solve(moment, "search", time_limit_s=10).total_power_w
    short = 1 - quick(escc_env.ESCCEnv(moment), 0)[0] / found_w
    print(f"200 pairs at once {fields}: {seconds:.2f} s; at 10 s, {short:.2%} under search's power")


describe_machine()
for preset, episodes in EPISODES.items():
    against_optimal(preset, episodes)
against_optimal("paper", 20, objective="radiated", circuit_power_w=0.1)
against_optimal("crowded", 2, objective="radiated")
busy(relays=10, channels=10)
busy(relays=100, channels=50)
busy(relays=10, channels=10, objective="radiated")
