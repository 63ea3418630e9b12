"""How time and memory grow with the job."""

import statistics
import tempfile
import time
from pathlib import Path

import gymnasium
import numpy as np
import psutil
from timing import describe_machine, ratio, take_turns, vector_runner

import escc_env
from escc_env.env import simulator_of
from escc_solvers import make_policy

JOBS = {
    "paper": {},
    "10 x channels": {"channels": 100},
    "10 x relays": {"relays": 100},
    "10 x active pairs": {"initial_pairs": 100, "arrival_rate": 5},
    "10 x horizon": {"horizon_s": 200},
}


def per_step():
    batches = {name: gymnasium.make_vec("escc_env:ESCC-v0", 256, **f) for name, f in JOBS.items()}
    rates = take_turns({name: vector_runner(envs, 420) for name, envs in batches.items()}, 7)
    for name, envs in batches.items():
        print(
            f"{name:<18}{1e9 / statistics.median(rates[name]):>7.0f} ns a step, "
            f"x {ratio(rates['paper'], rates[name])}, "
            f"{simulator_of(envs).bytes_per_env / 1000:.1f} kB an env"
        )


def over_ten_million_steps():
    envs = gymnasium.make_vec("escc_env:ESCC-v0", 1000)
    policy, (observation, _), sizes = make_policy("random", envs), envs.reset(seed=0), []
    for step in range(1, 11_001):
        observation, *_ = envs.step(policy(observation))
        if step % 1000 == 0:
            sizes.append(psutil.Process().memory_info().rss / 1e6)
    print("resident MB after each million steps:", np.round(sizes, 1).tolist())


def files():
    for pairs in (10_000, 101_000):
        network = escc_env.generate(arrival_rate=1, horizon_s=pairs, relays=1000, channels=256)
        with tempfile.TemporaryDirectory() as folder:
            escc_env.save_network(network, Path(folder, "network.json"))
            started = time.perf_counter()
            env = escc_env.ESCCEnv(Path(folder, "network.json"))
        loaded = time.perf_counter()
        env.reset()
        while not env.step(env.totals.decisions % 256 * 1001)[2]:
            pass
        print(
            f"{network.n_pairs} pairs, 1000 relays, 256 channels: load {loaded - started:.2f} s, "
            f"replay {time.perf_counter() - loaded:.1f} s"
        )


describe_machine()
per_step()
over_ten_million_steps()
files()
