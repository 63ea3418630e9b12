"""How often our intervals hold the truth, and our values for the paper's claims."""

import csv

import numpy as np

from benchmarks.harness import part
from escc_experiments import evaluate, intervals
from escc_experiments.cli import run

POLICIES = ("random", "direct", "online", "grc", "tuned")
POOLS = {"paper": 10_000, "static": 10_000, "scarce-relays": 3000, "crowded": 1000, "harsh": 3000}
STUDIES, EPISODES = 1000, 20


def coverage(top, bottom):
    """Ours and the percentile bootstrap's, in percent, for the ratio of the two means."""
    truth = top.mean() / bottom.mean()
    draws = np.random.default_rng(0).integers(len(top), size=(STUDIES, EPISODES))
    ours = np.array([intervals.ratio(top[draw], bottom[draw])[1:] for draw in draws])
    plain = np.array([intervals.spread(top[draw], bottom[draw], EPISODES) for draw in draws])
    return [100 * np.mean((low <= truth) & (truth <= high)) for low, high in (ours.T, plain.T)]


@part
def coverages(folder):
    pools = [evaluate([*POLICIES, "bound"], p, n, out=folder / p) for p, n in POOLS.items()]
    for name, base in (("Mean energy", None), ("Over `grc`", "grc"), ("Over the bound", "bound")):
        held = []
        for pool in pools:
            bottom = pool.energy_j(base) if base else np.ones(len(pool.bound_j))
            held += [coverage(pool.energy_j(p), bottom) for p in POLICIES if p != base]
        ours, plain = np.percentile(held, [0, 50, 100], axis=0).T
        yield {
            "Estimate": name,
            "Ours (%)": "{:.1f}, {:.1f}, {:.1f}".format(*ours),
            "Percentile bootstrap (%)": "{:.1f}, {:.1f}, {:.1f}".format(*plain),
        }


@part
def claims(folder):
    assert run(["reproduce", "--out", str(folder / "figures")]) == 0
    rows = [*csv.DictReader((folder / "figures" / "claims.csv").read_text().splitlines())]

    def cell(row, *columns):
        return [f"{100 * float(row[column]):+.0f}" for column in columns]

    for row in rows:
        timing = row["claim"].startswith("time")
        if timing or row["variant"] == "defaults":
            others = [
                float(other["change"])
                for other in rows
                if other["claim"] == row["claim"] and int(other["samples"]) >= 20 and not timing
            ]
            yield {
                "Claim": f"{row['claim']}: {row['variant']}" if timing else row["claim"],
                "Paper": cell(row, "paper")[0],
                "Ours": "{} [{}, {}]".format(*cell(row, "change", "low", "high")),
                "20 networks": " to ".join(cell(row, "low_of_20", "high_of_20")),
                "Variants": f"{100 * min(others):+.0f} to {100 * max(others):+.0f}"
                if others
                else "",
            }
