"""The core runs uncompiled, for a debugger, and a formula can be changed in one place."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import escc_env
import helpers
import uncompiled
from helpers import ROOT


def run_uncompiled(job, *first_on_path):
    path = os.pathsep.join(filter(None, [*map(str, first_on_path), os.environ.get("PYTHONPATH")]))
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": path}
    command = [sys.executable, "-W", "error::RuntimeWarning", uncompiled.__file__, job]
    return json.loads(subprocess.check_output(command, env=settings))


def test_plain_python_gives_the_compiled_energies_and_optima():
    assert run_uncompiled("results") == pytest.approx(uncompiled.results(), rel=1e-9)


def test_the_documented_edit_to_the_cost_reaches_every_part(tmp_path, monkeypatch):
    guide = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    old, new = re.search(r"^```diff\n-(.*)\n\+(.*)\n```", guide, re.M).groups()
    cost = shutil.copytree(ROOT / "escc_env", tmp_path / "escc_env") / "core" / "cost.py"
    assert cost.read_text().count(old) == 1
    cost.write_text(cost.read_text().replace(old, new))
    found = run_uncompiled("costs", tmp_path)

    by_hand = sum(
        row["source_power_w"] + row["relay_power_w"] + (0.25 if row["relay"] is None else 0.5)
        for row in found["rows"]
    )
    assert [*found["grc"], found["static grc"]] == pytest.approx([by_hand] * 5)
    assert found["optimal"] == pytest.approx([found["optimal"][0]] * 3, rel=2e-6)
    network = escc_env.generate("static", 4, initial_pairs=3, relays=2, channels=2)
    power = helpers.least_power
    monkeypatch.setattr(
        helpers, "least_power", lambda *a: power(*a) + (0.25 if a[2] is None else 0.5)
    )
    assert found["frames"] == pytest.approx([helpers.brute_force(network, 4)] * 2, rel=2e-6)
