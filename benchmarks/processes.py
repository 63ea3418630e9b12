"""One process against two, on a sweep that includes `optimal`. Start-up is included."""

import json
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
(one_s, one), (two_s, two) = run(1, 300), run(2, 300)
assert one == two
print(f"one process {one_s:.1f} s, two {two_s:.1f} s: {one_s / two_s:.2f} times as fast")
