import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv
from escc_solvers import make_policy
from helpers import assert_same, legal_action, line_network, random_scenario, town


def scenario_of(seed):
    return town if seed % 4 == 3 else random_scenario(seed)


@pytest.mark.parametrize("seed", range(24))
def test_the_state_agrees_with_the_episode_and_with_energy_summed_event_by_event(seed):
    env = ESCCEnv(scenario_of(seed))
    observation, info = env.reset(seed=seed)
    network = env.episode()
    source_j, relay_j = np.zeros(network.n_pairs), np.zeros(network.n_relays + 1)
    held = [0.0, env.pair_ids(), env.allocation()]

    def add_up(env):
        since_s, ids, allocation = held
        source_j[ids] += allocation.source_power_w * (env.time_s - since_s)
        np.add.at(relay_j, allocation.relay, allocation.relay_power_w * (env.time_s - since_s))
        held[:] = env.time_s, env.pair_ids(), env.allocation()

    env.observer = add_up
    policy = (
        make_policy("optimal", env, effort=0.01) if seed % 3 == 0 else make_policy("random", env)
    )
    done = False
    while not done:
        observation, _, done, _, info = env.step(policy(observation, info))
        add_up(env)
        state, (_, ids, allocation) = env.network_state(), held
        assert state["pair_id"].tolist() == ids.tolist()
        for name in ("channel", "relay", "share", "source_power_w", "relay_power_w"):
            assert state[f"pair_{name}"] == pytest.approx(getattr(allocation, name))
        for name in ("arrival_s", "rate_mbps", "source_m", "destination_m"):
            np.testing.assert_array_equal(state[f"pair_{name}"], getattr(network, name)[ids])
        np.testing.assert_allclose(state["pair_link_gains"], network.link_gains()[ids], 1e-12)
        np.testing.assert_allclose(state["pair_source_energy_j"], source_j[ids], 1e-9)
        np.testing.assert_allclose(state["relay_energy_j"], relay_j[:-1], 1e-9)
        assert_same(state["relay_position_m"], network.relay_m)
        assert_same(state["pair_channels"], env.snapshot().pair_channels)
        assert_same(state["relay_channels"], env.snapshot().relay_channels)
        for j, row in enumerate(state["relay_pair"]):
            assert np.flatnonzero(allocation.relay == j).tolist() == ([] if row < 0 else [row])
        assert state["channel_power_w"].sum() == pytest.approx(env.power_w)
        assert state["request_present"] == (not done)
        if not done:
            asking = state["request_id"]
            assert_same(state["request_source_m"], network.source_m[asking])
            assert state["request_source_energy_j"] == pytest.approx(source_j[asking])
    assert source_j.sum() + relay_j.sum() == pytest.approx(env.totals.transmit_energy_j)


def test_spent_energy_matches_a_hand_calculation():
    env = ESCCEnv(line_network(horizon_s=3))
    env.reset()
    env.step(1)
    state, snr = env.network_state(), 2**0.2 - 1
    assert state["pair_source_energy_j"] == pytest.approx([3 * snr / 0.16])
    assert state["relay_energy_j"] == pytest.approx([3 * snr * (1 - 0.01 / 0.16) / 0.16])


def test_two_episodes_with_the_same_past_have_the_same_state():
    calm = escc_env.generate("paper", 0, horizon_s=9)
    later = np.linspace(9.5, 10, 40)
    stays = np.where(calm.departure_s > 9, 99, calm.departure_s)
    busy = calm.with_traffic([*calm.arrival_s, *later], [*stays, *later + 5], horizon_s=20)
    envs = [ESCCEnv(calm, horizon_s=20), ESCCEnv(busy)]
    for env in envs:
        env.reset()
    for _ in range(calm.n_pairs):
        assert_same(*(env.network_state() for env in envs))
        for env in envs:
            env.step(env.added_power_w().argmin())


def test_a_network_without_positions_has_nan_for_them():
    env = ESCCEnv(escc_env.Network(rate_mbps=[1], bandwidth_mhz=[9], direct_gain=[1e-9]))
    env.reset()
    assert np.isnan(env.network_state()["request_source_m"]).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_batch_gives_each_environments_state_and_added_powers(seed):
    envs, singles = (
        ESCCVectorEnv(4, scenario_of(seed), "SameStep"),
        [ESCCEnv(scenario_of(seed)) for _ in range(4)],
    )
    envs.reset(seed=0)
    for n, env in enumerate(singles):
        env.reset(seed=n)
    rng = np.random.default_rng(seed)
    for _ in range(25):
        state, actions = envs.network_state(), legal_action(rng, envs.action_masks())
        assert_same(envs.added_power_w(), np.array([env.added_power_w() for env in singles]))
        for n, env in enumerate(singles):
            real = state["pair_present"][n]
            own = {k: v[n][real] if k.startswith("pair_") else v[n, ...] for k, v in state.items()}
            assert_same(own, env.network_state())
            if env.step(actions[n])[2]:
                env.reset()
        envs.step(actions)
