"""Steady speeds beside the latest release, which is taken from git. Needs a clone."""

import tempfile
from pathlib import Path

from timing import describe_machine
from versions import fetch, steady

describe_machine()
with tempfile.TemporaryDirectory() as scratch:
    trees = fetch(Path(scratch))
    steady(trees, {name: Path(scratch, "cache", name) for name in trees})
