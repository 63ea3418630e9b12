"""Each library's example on test episodes, for three training seeds.

Run it with the Python of `make test-ecosystem`. Usage: libraries.py [NAME ...]
"""

import runpy
import sys
import time
from pathlib import Path

import torch
from timing import describe_machine

from escc_experiments import batched, evaluate
from escc_solvers import shortlist_policy

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"

describe_machine()
torch.set_num_threads(1)
for name in sys.argv[1:] or ("sb3", "ppo", "torchrl", "tianshou"):
    train = runpy.run_path(str(EXAMPLES / f"shortlist_{name}.py"))["train"]
    for seed in range(3):
        started = time.perf_counter()
        choose = train(seed)
        seconds = time.perf_counter() - started
        mine = batched(lambda envs, choose=choose: shortlist_policy(choose, envs))
        result = evaluate({"mine": mine, "grc": "grc"}, "paper", 2000, progress=False)
        excess = "{:+.1%} [{:+.1%}, {:+.1%}]".format(*result.excess("mine"))
        energy_j = result.mean("mine").value
        print(f"{name} {seed}: {seconds:.0f} s, {energy_j:.1f} J, {excess} over grc", flush=True)
