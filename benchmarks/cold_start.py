"""Starting on an empty cache, beside the latest release, which is taken from git. Needs a clone.

Every time is that of a whole process. The arguments, if any, are the names of the jobs to run.
"""

import argparse
import functools
import statistics
import sys
import tempfile
from pathlib import Path

from timing import describe_machine, ratio, take_turns
from versions import fetch, seconds, steady

README_LOOP = """
import gymnasium

env = gymnasium.make("escc_env:ESCC-v0", scenario="harsh")
observation, info = env.reset(seed=0)
energy_j, terminated = 0.0, False
while not terminated:
    action = env.action_space.sample(info["action_mask"])
    observation, reward, terminated, truncated, info = env.step(action)
    energy_j -= reward
print(f"{energy_j:.1f} J")
"""
LONG_RUN = """
import gymnasium

env = gymnasium.make("escc_env:ESCC-v0")
observation, info = env.reset(seed=0)
for _ in range(200_000):
    observation, _, terminated, _, info = env.step(env.action_space.sample(info["action_mask"]))
    if terminated:
        observation, info = env.reset()
"""
EVERYTHING = """
import os

os.environ["ESCC_ALWAYS_COMPILE"] = "1"  # or the release would run some of it as Python

import gymnasium

import escc_experiments

for name in ("escc_env:ESCC-v0", "escc_env:ESCC-Shortlist-v0"):
    for env in (gymnasium.make(name), gymnasium.make_vec(name, 64)):
        env.reset(seed=0)
        env.step(env.action_space.sample())
policies = "random direct online grc optimal lookahead hindsight bound"
assert not escc_experiments.evaluate(policies.split(), episodes=1).failures
"""
COMMAND = ["-m", "escc_experiments"]
COLD = {
    "loop": ["-c", README_LOOP],
    "compare": [*COMMAND, "compare"],
    "short": [*COMMAND, "compare", "--episodes", "3"],
    "everything": ["-c", EVERYTHING],
    "long": ["-c", LONG_RUN],
}
JOBS = (*COLD, "warm", "compile")
WARM_TURNS = 9


def cold(job, trees, folder, turns):
    """Returns the caches that the last turn has left."""
    times = {name: [] for name in trees}
    for turn in range(turns):
        caches = {name: folder / job / f"{name}-{turn}" for name in trees}
        for name, tree in trees.items():
            times[name].append(seconds(tree, caches[name], COLD[job]))
    parts = [now / release for now, release in zip(times["now"], times["release"])]
    taken = ", ".join(f"{name} {statistics.median(times[name]):.1f} s" for name in trees)
    spread = f"{min(parts):.2f} to {max(parts):.2f}"
    print(f"{job}: {taken}; {statistics.median(parts):.2f} ({spread})")
    return caches


def warm(trees, caches):
    """Speeds, so that more is better. The first turn, which may still compile, is left out."""
    starts = {
        name: functools.partial(seconds, tree, caches[name], COLD["loop"])
        for name, tree in trees.items()
    }
    times = {name: all_[1:] for name, all_ in take_turns(starts, 1 + WARM_TURNS).items()}
    now, speed = statistics.median(times["now"]), ratio(times["release"], times["now"])
    print(f"warm loop: {now:.1f} s; {speed} of the release's speed")
    steady(trees, caches)


def main(folder, jobs, turns):
    describe_machine()
    trees = fetch(folder)
    for tree in trees.values():  # Python's own bytecode, which pip writes as it installs
        seconds(tree, folder / "unused", [*COMMAND, "--help"])
    needed = [job for job in COLD if job in jobs or (job == "everything" and "warm" in jobs)]
    caches = {job: cold(job, trees, folder, turns) for job in needed}
    if "warm" in jobs:
        warm(trees, caches["everything"])
    if "compile" in jobs:
        taken = seconds(trees["now"], folder / "compile", [*COMMAND, "compile"])
        print(f"escc compile: {taken:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--turns", type=int, default=1, help="of each cold job")
    given = parser.parse_args()
    if unknown := set(given.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(unknown)}")
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.jobs or JOBS, given.turns)
