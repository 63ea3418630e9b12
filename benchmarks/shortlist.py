"""What stock learners reach on the shortlist. Usage: shortlist.py FOLDER [NODES]

Each run's weights are kept in FOLDER, so the script resumes; all take about 90 minutes of one core.
NODES is a table of an indoor site's positions, as `escc import` reads it.
"""

import functools
import multiprocessing
import sys
import time
from pathlib import Path

import gymnasium
import numpy as np
import stable_baselines3
import torch
from timing import describe_machine

import escc_agents
import escc_env
import escc_experiments
from escc_solvers import shortlist_policy

ID, STEPS, EPISODES = "escc_env:ESCC-Shortlist-v0", 200_000, 2000
SEEDS = [2**31 + n for n in range(3)]  # SB3 seeds the first episode with it, so no test seed
FOLDER = Path(sys.argv[1])
SCENARIOS = {name: name for name in ("paper", "harsh", "crowded", "scarce-relays")}
if sys.argv[2:]:
    SCENARIOS["indoors"] = escc_env.load_scenario(
        site=escc_env.import_network(nodes=sys.argv[2])[0]
    )
# The algorithm, the scenario, the reward and the steps.
ROWS = [
    *(("PPO", name, "charged", STEPS) for name in SCENARIOS),
    ("DQN", "paper", "charged", STEPS),
    ("A2C", "paper", "charged", STEPS),
    ("PPO", "paper", "energy", STEPS),
    *(("PPO", name, "charged", 0) for name in SCENARIOS),
]


def path_of(row, seed):
    return FOLDER / f"{'-'.join(map(str, (*row, SEEDS.index(seed))))}.npz"


def train(row, seed):
    algorithm, scenario, reward, steps = row
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # quicker, and no different
    env, started = gymnasium.make(ID, scenario=SCENARIOS[scenario], reward=reward), time.time()
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=seed).learn(steps)
    escc_agents.export_agent(model, path_of(row, seed))
    print(f"{path_of(row, seed).stem}: {time.time() - started:.0f} s", flush=True)


def at_random(envs):
    return shortlist_policy(lambda rows: np.random.randint(6, size=len(rows)), envs)


def report(scenario):
    rows = [row for row in ROWS if row[1] == scenario]
    policies = {name: name for name in ("grc", "tuned", "general")}
    policies["random choice"] = escc_experiments.batched(at_random)
    policies |= {
        path.stem: path for row in rows for path in map(functools.partial(path_of, row), SEEDS)
    }
    result = escc_experiments.evaluate(policies, SCENARIOS[scenario], EPISODES, progress=False)
    print(f"\n{scenario}: energy (J), then percent over grc and over tuned, with 95% intervals")
    for name in policies:
        excesses = (np.multiply(100, result.excess(name, base)) for base in ("grc", "tuned"))
        shown = ("{:+7.1f} [{:+.1f}, {:+.1f}]".format(*excess) for excess in excesses)
        print(f"{name:<36}{result.mean(name).value:>10.4g}", *shown)


if __name__ == "__main__":
    describe_machine()
    missing = [(row, seed) for seed in SEEDS for row in ROWS if not path_of(row, seed).exists()]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.starmap(train, missing, chunksize=1)
    for name in SCENARIOS:
        report(name)
