"""The table of docs/results.md: how often the 95% intervals hold the truth, and their widths.

A big pool of episodes stands for a preset, and its means are the truth. Each study draws its
episodes from the pool, with replacement. Widths are medians, as multiples of the percentile
bootstrap's. Choose a method with --training, and report it without.

Usage: python intervals.py [--training] [--cache FOLDER] [--episodes N ...] [PRESET ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from escc_env import PRESETS
from escc_experiments import evaluate, intervals
from escc_solvers import TEST_SEEDS, TRAINING_SEEDS

POLICIES = ("random", "direct", "online", "grc", "tuned")
WITHOUT_REVIEWS = [
    name for name, s in PRESETS.items() if not (s.review_interval_s or s.relay_battery_j)
]
POOL = {"paper": 30_000, "static": 30_000}
WITH_BOUND = {"paper": 1000, "static": 10_000, "scarce-relays": 200, "harsh": 200}
"""Proofs take seconds an episode on `crowded`, so it has no pool of bounds."""


def played(preset, policies, episodes, seed, cache):
    path = cache / f"{preset}-{seed}-{episodes}-{'-'.join(policies)}.npz"
    if not path.exists():
        result = evaluate(policies, preset, episodes, seed)
        bound = {} if result.bound_j is None else {"bound": result.bound_j}
        np.savez(path, **{policy: result.energy_j(policy) for policy in policies}, **bound)
    return dict(np.load(path))


def quantities(preset, seed, cache):
    """Each kind of estimate, with the two sides of its ratio for each policy."""
    pool = played(preset, POLICIES, POOL.get(preset, 10_000), seed, cache)
    yield "mean", {p: (pool[p], np.ones(len(pool[p]))) for p in POLICIES}
    yield "over grc", {p: (pool[p], pool["grc"]) for p in POLICIES if p != "grc"}
    if preset in WITH_BOUND:
        bound = played(preset, ["optimal"], WITH_BOUND[preset], seed, cache)["bound"]
        yield "over the bound", {p: (pool[p][: len(bound)], bound) for p in POLICIES}


def measure(top, bottom, episodes, studies):
    """Our coverage and the percentile bootstrap's, in percent, and the ratio of the widths."""
    truth = top.mean() / bottom.mean()
    draws = np.random.default_rng(episodes).integers(len(top), size=(studies, episodes))
    ours = np.array([intervals.ratio(top[draw], bottom[draw])[1:] for draw in draws])
    plain = np.array([intervals.spread(top[draw], bottom[draw], episodes) for draw in draws])
    held = [100 * np.mean((low <= truth) & (truth <= high)) for low, high in (ours.T, plain.T)]
    width = np.median(np.diff(ours))
    return *held, width / np.median(np.diff(plain)), 100 * width / truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=WITHOUT_REVIEWS)
    parser.add_argument("--training", action="store_true")
    parser.add_argument("--cache", type=Path, help="keeps the pools; empty it when policies change")
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--episodes", type=int, nargs="+", default=[20, 30])
    options = parser.parse_args()
    seed, least = (TRAINING_SEEDS if options.training else TEST_SEEDS)[0], 100
    with tempfile.TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for preset in options.presets:
            for kind, sides in quantities(preset, seed, cache):
                for episodes in options.episodes:
                    for policy, (top, bottom) in sides.items():
                        held, plain, times, part = measure(top, bottom, episodes, options.studies)
                        least = min(least, held)
                        print(
                            f"{preset}, {kind}, {episodes} episodes, {policy}: holds {held:.1f}% "
                            f"(percentile {plain:.1f}%); {times:.2f} times as wide, "
                            f"{part:.0f}% of the value",
                            flush=True,
                        )
    print(f"Least coverage: {least:.1f}%")
    return int(least < 93)


if __name__ == "__main__":
    raise SystemExit(main())
