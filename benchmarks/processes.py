"""One process against two, on a sweep that includes `optimal`. Start-up is included."""

import json
import statistics
import subprocess
import sys
import time

from timing import describe_machine

COMMAND = [
    sys.executable,
    "-m",
    "escc_experiments",
    "compare",
    "--json",
    "--policies",
    "random,direct,online,grc,optimal",
    "--sweep",
    "relays=4,8,12",
]


def run(jobs, episodes):
    started = time.perf_counter()
    output = subprocess.check_output([*COMMAND, "--jobs", str(jobs), "--episodes", str(episodes)])
    energies = [
        [p["energy_j"] for p in r["policies"].values()] for r in json.loads(output)["results"]
    ]
    return time.perf_counter() - started, energies


describe_machine()
run(1, 1)  # fills the compile cache
ratios = []
for _ in range(3):
    (one_s, one), (two_s, two) = run(1, 300), run(2, 300)
    assert one == two
    ratios.append(one_s / two_s)
    print(f"one process {one_s:.1f} s, two {two_s:.1f} s: {ratios[-1]:.2f}")
print(f"two processes are {statistics.median(ratios):.2f} times as fast (median)")
