"""The presets keep the latest release's episodes, and the policies their energies.

The release shared a channel by another rule where there are levels, so `outage` is left out.
"""

import numpy as np
import pytest

import pinning
from helpers import RELEASES, pinned

RELEASE = RELEASES[-1]
ENERGIES = pinned(RELEASE, "energies")


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASE.glob("*.npz")))
def test_the_same_actions_give_the_released_observations_and_rewards(name):
    released = np.load(RELEASE / f"{name}.npz")
    now = pinning.trajectory(name, released["action"])
    assert now.keys() - {"delivered_mbit"} == set(released)
    for key, values in released.items():
        # Another processor may round a logarithm differently.
        tolerance = {"atol": 1e-6} if values.dtype == np.float32 else {"rtol": 1e-10}
        np.testing.assert_allclose(now[key], values, err_msg=key, strict=True, **tolerance)


@pytest.mark.parametrize("name", ENERGIES)
def test_policies_spend_their_released_energies(name):
    now = pinning.energies(name)
    for policy, released in ENERGIES[name].items():
        tolerance = 1e-3 if policy == "bound" else 1e-10
        assert now[policy] == pytest.approx(released, rel=tolerance), policy
