"""Released scenarios keep their episodes, and the policies their energies."""

import numpy as np
import pytest

import escc_env
import pinning
from helpers import RELEASES, pinned


def each(listing, *more):
    """Every release with each name in one of its listings, and the later ones with `more`."""
    cases = [(release, name) for release in RELEASES for name in pinned(release, listing)]
    cases += [(release, name) for release in RELEASES[1:] for name in more]
    return pytest.mark.parametrize(("release", "name"), cases, ids=lambda v: getattr(v, "name", v))


@each("presets")
def test_presets_keep_their_fields(release, name):
    assert pinned(release, "presets")[name].items() <= dict(escc_env.PRESETS[name]).items()


@each("presets", *pinning.VARIANTS)
def test_the_same_actions_give_the_released_observations_and_rewards(release, name):
    released = np.load(release / f"{name}.npz")
    now = pinning.trajectory(name, released["action"])
    assert now.keys() == set(released)
    for key, values in released.items():
        # Another processor may round a logarithm differently.
        tolerance = {"atol": 1e-6} if values.dtype == np.float32 else {"rtol": 1e-10}
        np.testing.assert_allclose(now[key], values, err_msg=key, strict=True, **tolerance)


@each("energies")
def test_policies_spend_their_released_energies(release, name):
    now = pinning.energies(name)
    for policy, released in pinned(release, "energies")[name].items():
        tolerance = 2e-6 if policy in ("optimal", "bound") else 1e-10
        assert now[policy] == pytest.approx(released, rel=tolerance), policy
