"""Fading on a user's own network."""

import math

import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, InputError
from helpers import line_network

STILL = line_network(pairs=50, relays=2, channels=8, horizon_s=6, max_power_w=5)


@pytest.mark.parametrize("k", [0, 3])
def test_it_has_the_mean_the_spread_and_the_memory_of_rician_fading(k):
    network = STILL.with_fading(np.random.default_rng(0), k, 0.9, 0.3)
    gains = np.array([network.at(0.3 * n + 0.1).link_gains() for n in range(20)])
    fades, kept = gains / STILL.link_gains()[..., None], math.exp(-1 / 3)
    assert [fades.mean(), fades.var()] == pytest.approx([1, (2 * k + 1) / (k + 1) ** 2], rel=0.06)
    found = np.corrcoef(fades[:-1].ravel(), fades[1:].ravel())[0, 1]
    assert found == pytest.approx((kept**2 + 2 * k * kept) / (2 * k + 1), abs=0.02)


def test_without_a_time_it_holds_and_bad_input_is_named():
    rng = np.random.default_rng(0)
    held = STILL.with_fading(rng)
    assert (held.by_channel, held.link_changes) == (True, None)
    for make, cause in [
        (lambda: STILL.with_fading(0), "rng: must be"),
        (lambda: STILL.with_fading(rng, -1), "rician_k: must be"),
        (lambda: STILL.with_fading(rng, 0, 1, 1e-6), "samples of fading"),
        (lambda: line_network().with_fading(rng), "max_power_w: fading needs a cap"),
        (lambda: STILL.with_fading(rng, 0, 1).with_fading(rng), "fading_time_s: is required"),
    ]:
        with pytest.raises(InputError, match=cause):
            make()


def test_a_network_that_has_lost_its_fading_warns_of_the_delay_that_it_holds():
    network = escc_env.generate("outage", 0, horizon_s=3).replace(link_changes=None)
    for scenario in (network, lambda rng: network):
        with pytest.warns(UserWarning, match="csi_delay_s: delays nothing"):
            ESCCEnv(scenario)


def test_it_fades_on_top_of_movement_and_takes_levels_in_watts_for_a_cap():
    still = line_network(pairs=400, horizon_s=2, rules={"power_levels_w": [1]})
    nearer = [[[0, 0]] * 400, [[500, 0]] * 400]
    network = still.with_link_changes([0, 1], source_m=nearer)
    network = network.with_fading(np.random.default_rng(0), 0, 0.01, 1)
    means = [network.at(time_s).direct_gain.mean() for time_s in (0, 1)]
    assert means == pytest.approx([1000.0**-4, 500.0**-4], rel=0.15, abs=0)
    assert network.at(1).source_m[0, 0] == 500
