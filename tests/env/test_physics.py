import math

import numpy as np
import pytest
from scipy.optimize import minimize

import escc_env
from escc_env import ESCCEnv, Network, check_allocation
from helpers import least_power, line_network, play_actions


def test_direct_power_matches_a_hand_calculation():
    # beta = 1000^-4 / 1e-10 = 0.01, and 2 Mbit/s on 20 MHz needs an SNR of 2^0.1 - 1.
    _, [(_, reward, done, _, info)] = play_actions(line_network(), [0])
    assert done
    assert -reward == pytest.approx(100 * (2**0.1 - 1))
    assert info["radiated_energy_j"] == pytest.approx(-reward)


def test_relayed_power_matches_a_hand_calculation():
    env, [(_, _, _, _, info)] = play_actions(line_network(), [1])
    snr = 2**0.2 - 1
    source_w, relay_w = snr / 0.16, (snr - 0.01 * snr / 0.16) / 0.16
    assert env.allocation().source_power_w == pytest.approx([source_w])
    assert env.allocation().relay_power_w == pytest.approx([relay_w])
    assert info["radiated_energy_j"] == pytest.approx((source_w + relay_w) / 2)


def test_the_source_makes_up_for_a_capped_relay():
    gains = {
        "direct_gain": [1.0],
        "source_relay_gain": [[100.0]],
        "relay_destination_gain": [[2.0]],
    }
    network = Network(rate_mbps=[1], bandwidth_mhz=[1], noise_w=1, max_power_w=1.2, **gains)
    env, _ = play_actions(network, [1], blocking_power_w=100)
    assert env.allocation().relay_power_w == pytest.approx([1.2])
    assert env.allocation().source_power_w == pytest.approx([3 - 2 * 1.2])


@pytest.mark.parametrize("cap", [None, 1.0])
def test_relayed_power_is_the_optimum_of_the_linear_programme(cap):
    rng = np.random.default_rng(0)
    gains = rng.lognormal(size=(3, 40, 1)) * (rng.random((3, 40, 1)) > 0.1)
    for sd, sr, rd in zip(*gains):
        network = Network(
            rate_mbps=[0.4],
            bandwidth_mhz=[1],
            noise_w=1,
            max_power_w=cap,
            direct_gain=sd,
            source_relay_gain=[sr],
            relay_destination_gain=[rd],
        )
        env = ESCCEnv(network.replace(rules={"blocking_power_w": 100}))
        env.reset()
        expected = [least_power(network, 0, relay, 1) for relay in (None, 0)]
        assert env.added_power_w()[:2] == pytest.approx(expected, rel=1e-7)
        env.step(1)
        assert check_allocation(network, env.allocation(), allow_unserved=True) == []


@pytest.mark.parametrize("seed", range(16))
def test_optimal_shares_match_scipy(seed):
    cap = [None, 6.0][seed % 2]
    network = escc_env.generate(
        "static", seed, initial_pairs=4, relays=4, channels=1, max_power_w=cap
    )
    env = ESCCEnv(network, blocking_power_w=cap and 100)
    env.reset()
    for pair in range(4):
        env.step((pair + 1) * (pair % 2))
    ours = env.allocation()
    served = np.flatnonzero(ours.channel == 0)
    beta = network.link_gains()[served] / network.noise_w
    relay, rate = ours.relay[served], network.rate_mbps[served] / network.bandwidth_mhz[0]
    rows = np.arange(len(served))
    sd, sr, rd = beta[:, 0], beta[rows, 1 + 2 * relay], beta[rows, 2 + 2 * relay]

    def spare_rate(x):
        share, source_w, relay_w = x.reshape(3, -1)
        first = np.where(relay < 0, np.log2(1 + sd * source_w), np.log2(1 + sr * source_w) / 2)
        second = np.where(relay < 0, first + 1, np.log2(1 + sd * source_w + rd * relay_w) / 2)
        return np.r_[share * first / rate - 1, share * second / rate - 1, 1 - share.sum()]

    count = len(served)
    theirs = minimize(
        lambda x: x[count:].sum(),
        np.r_[np.full(count, 1 / count), np.ones(2 * count)],
        method="SLSQP",
        bounds=[(1e-3, 1)] * count + [(0, cap)] * 2 * count,
        constraints={"type": "ineq", "fun": spare_rate},
        options={"ftol": 1e-12, "maxiter": 1000, "eps": 1e-10},
    )
    assert spare_rate(theirs.x).min() > -1e-6
    assert ours.total_power_w == pytest.approx(theirs.fun, rel=1e-5)
    assert ours.share[served] == pytest.approx(theirs.x[:count], abs=2e-3)


def test_paper_sharing_splits_time_equally_whatever_the_rates():
    network = line_network(3, rate_mbps=[1, 2, 5], departure_s=[9, 1, 9], horizon_s=2)
    shares = []
    env = ESCCEnv(network, time_sharing="paper")
    env.controller = lambda env: shares.append(env.allocation().share.tolist())
    env.reset()
    for _ in range(3):
        env.step(0)
    assert shares == [pytest.approx([1 / 3] * 3), pytest.approx([1 / 2] * 2)]


def test_coincident_nodes_count_as_one_metre_apart():
    network = line_network(destination_m=[[0, 0]], relay_m=[[0, 0]])
    env = ESCCEnv(network)
    observation, _ = env.reset()
    assert observation in env.observation_space
    assert env.added_power_w()[:2] == pytest.approx([1e-10 * (2**0.1 - 1), 1e-10 * (2**0.2 - 1)])


@pytest.mark.parametrize("time_sharing", ["optimal", "paper"])
def test_hundreds_of_pairs_on_one_channel_stay_finite_until_blocked(time_sharing):
    env = ESCCEnv(
        "static",
        initial_pairs=700,
        channels=1,
        max_rate_mbps=25,
        time_sharing=time_sharing,
        blocking_power_w=100,
    )
    env.reset(seed=0)
    for _ in range(700):
        observation, reward, done, _, info = env.step(0)
        assert observation in env.observation_space
    assert done
    assert -math.inf < reward < -1e30
    assert info["blocking_energy_j"] > 0
    assert check_allocation(env.snapshot(), env.allocation(), allow_unserved=True) == []
