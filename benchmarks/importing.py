"""Importing long tables: time and memory. Usage: importing.py [--other CHECKOUT]"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import describe_machine

MEASURE = """
import sys, time
import escc_env
def peak_mib(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
kind, nodes, small, path = sys.argv[1:]
others = {"nodes": nodes} if kind == "traffic" else {}
escc_env.import_network(**others, **{kind: small})
before, started = peak_mib(), time.process_time()
escc_env.import_network(**others, **{kind: path})
print(time.process_time() - started, peak_mib() - before)
"""


def table(kind, rows):
    rng, n = np.random.default_rng(0), np.arange(rows)
    node, other = n % 100, (n % 100 + rng.integers(1, 50, rows)) % 100
    first, second = rng.uniform(40, 99, (2, rows)).round(4)
    stamps = np.datetime64("2026-01-01") + n.astype("timedelta64[s]")
    header, columns = {
        "gains": ("src,dst,gain_db", (node, other, -first)),
        "movement": ("time,node,x,y", (n // 100, node, first, second)),
        "traffic": ("start,duration,rate_kbps", (stamps, first, second)),
    }[kind]
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns))])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", help="a checkout of another version, to measure beside this one")
    versions = {"this": Path(__file__).parents[1], "other": parser.parse_args().other}
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        nodes, small, path = (Path(folder, name) for name in ("nodes.csv", "small.csv", "long.csv"))
        nodes.write_text("x,y\n0,0\n100,0\n0,100\n")
        for kind in ("gains", "movement", "traffic"):
            small.write_text(table(kind, 200))
            for rows in (100_000, 1_000_000):
                path.write_text(table(kind, rows))
                for name, root in filter(lambda version: version[1], versions.items()):
                    command = [sys.executable, "-c", MEASURE, kind, nodes, small, path]
                    found = subprocess.check_output(
                        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(root)}
                    )
                    seconds, mib = map(float, found.split())
                    print(
                        f"{kind}, {rows:,} rows, {name}: {seconds:.2f} s, {mib:.0f} MiB", flush=True
                    )
