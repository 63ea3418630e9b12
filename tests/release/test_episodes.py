"""Released scenarios keep their episodes, and the policies their energies."""

import numpy as np
import pytest

import escc_env
import pinning
from helpers import RELEASE, pinned


@pytest.mark.parametrize("preset", pinned("presets"))
def test_presets_keep_their_fields(preset):
    assert pinned("presets")[preset].items() <= dict(escc_env.PRESETS[preset]).items()


@pytest.mark.parametrize("preset", pinned("presets"))
def test_the_same_actions_give_the_released_observations_and_rewards(preset):
    released = np.load(RELEASE / f"{preset}.npz")
    now = pinning.trajectory(preset, released["action"])
    assert now.keys() == set(released)
    for key, values in released.items():
        # Another processor may round a logarithm differently.
        tolerance = {"atol": 1e-6} if values.dtype == np.float32 else {"rtol": 1e-10}
        np.testing.assert_allclose(now[key], values, err_msg=key, strict=True, **tolerance)


@pytest.mark.parametrize("preset", pinned("presets"))
def test_policies_spend_their_released_energies(preset):
    now = pinning.energies(preset)
    for policy, released in pinned("energies")[preset].items():
        tolerance = 2e-6 if policy in ("optimal", "bound") else 1e-10
        assert now[policy] == pytest.approx(released, rel=tolerance), policy
