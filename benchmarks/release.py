"""Steady speeds beside the first release, which is taken from git. Needs a clone."""

import functools
import statistics
import tempfile
from pathlib import Path

from timing import describe_machine, ratio, take_turns
from versions import SERVED, ask, fetch, server

RELEASE = "176ec03"

describe_machine()
with tempfile.TemporaryDirectory() as scratch:
    trees = fetch(RELEASE, Path(scratch))
    servers = {name: server(tree, Path(scratch, "cache", name)) for name, tree in trees.items()}
    for job in SERVED:
        rates = take_turns({n: functools.partial(ask, p, job) for n, p in servers.items()}, 41)
        now = statistics.median(rates["now"])
        print(f"{job}: {now:,.0f} a second, {ratio(rates['now'], rates['release'])} of the release")
    for process in servers.values():
        process.communicate()
