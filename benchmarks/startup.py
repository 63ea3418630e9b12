"""Seconds from starting Python to a result, with an empty and with a filled compile cache."""

import os
import subprocess
import sys
import tempfile
import time

from timing import describe_machine

FIRST_STEP = "import gymnasium; e = gymnasium.make('escc_env:ESCC-v0'); e.reset(); e.step(0)"
COMMANDS = {"first step": ["-c", FIRST_STEP], "escc compare": ["-m", "escc_experiments", "compare"]}

describe_machine()
for name, arguments in COMMANDS.items():
    with tempfile.TemporaryDirectory() as cache:
        for state in ("first use", "cached"):
            started = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )
            print(f"{name}, {state}: {time.perf_counter() - started:.1f} s")
