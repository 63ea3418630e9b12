"""A file that a release imported still imports, and gives the network that it gave."""

import json

import numpy as np
import pytest

from escc_env import load_network
from helpers import ROOT
from pinning_imports import imported

FOLDER = ROOT / "tests" / "data" / "release-2" / "imports"
OPTIONS = json.loads((FOLDER / "options.json").read_text())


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


@pytest.mark.parametrize("case", OPTIONS)
def test_a_released_import_gives_the_same_network(case):
    stored = load_network(FOLDER / "networks" / f"{case}.json")
    assert_alike(imported(FOLDER, OPTIONS[case]), stored)
