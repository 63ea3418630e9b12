"""A file that a release imported still imports, and gives the network that it gave."""

import json

import numpy as np
import pytest

from escc_env import load_network
from helpers import ROOT
from pinning_imports import imported

FOLDER = ROOT / "tests" / "data" / "release-2" / "imports"
OPTIONS = json.loads((FOLDER / "options.json").read_text())
CORRECTED = {
    "ns2-setdest": {"horizon_s": 11},  # the run ends with its last command, not its last leg
    "ns2-exported": {"ns2_commands": "legs"},  # a vehicle is there only during its trip
    "sumo-skipped": {"max_gap_s": 5},  # nobody is there in the steps that were left out
}
"""Results that the release got wrong, and the options that still give them."""


def assert_alike(new, old, where="network"):
    """Field by field, but for the last digits, which vary with the processor."""
    if isinstance(old, np.ndarray) and old.dtype.kind == "f":
        np.testing.assert_allclose(new, old, rtol=1e-9, err_msg=where, strict=True)
    elif isinstance(old, tuple):
        for n, (part, stored) in enumerate(zip(new, old, strict=True)):
            assert_alike(part, stored, f"{where}[{n}]")
    elif hasattr(old, "__dict__"):
        for field, stored in vars(old).items():
            assert_alike(getattr(new, field), stored, f"{where}.{field}")
    else:
        np.testing.assert_equal(new, old, err_msg=where)


@pytest.mark.parametrize("case", sorted(OPTIONS.keys() - {"ns2-climb"}))
def test_a_released_import_gives_the_same_network(case):
    stored = load_network(FOLDER / "networks" / f"{case}.json")
    assert_alike(imported(FOLDER, OPTIONS[case] | CORRECTED.get(case, {})), stored)


def test_a_node_that_the_release_stopped_as_it_climbed_now_arrives():
    stored = load_network(FOLDER / "networks" / "ns2-climb.json")
    network = imported(FOLDER, OPTIONS["ns2-climb"])
    assert (stored.horizon_s, network.horizon_s) == (3, 1 + 50 / 10)
    assert_alike(imported(FOLDER, OPTIONS["ns2-climb"] | {"horizon_s": 3}), stored)
