"""The radiated objective, circuit power, and gains that differ by channel."""

import gymnasium
import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import ESCCEnv, InputError, RulesColumn
from extended import extended_scenario
from helpers import line_network, play, play_actions, random_scenario, unfitted

DIRECT_W = 100 * (2**0.1 - 1)  # 1000 m: a quality of 0.01 for 2 Mbit/s on 20 MHz
SNR = 4**0.1 - 1
RELAYED_W = SNR / 0.16 + (SNR - 0.01 * SNR / 0.16) / 0.16


@pytest.mark.parametrize(
    ("actions", "objective", "sent_w", "transmitters"),
    [
        ([0], "power", DIRECT_W, 1),
        ([1], "power", RELAYED_W, 2),
        ([0], "radiated", DIRECT_W, 1),
        ([1], "radiated", RELAYED_W / 2, 2),
        ([0, 0], "radiated", 100 * (2**0.2 - 1), 2),
    ],
)
def test_the_cost_is_the_objective_plus_the_circuits(actions, objective, sent_w, transmitters):
    network = line_network(len(actions), horizon_s=3)
    env, steps = play_actions(network, actions, objective=objective, circuit_power_w=0.25)
    _, reward, _, _, info = steps[-1]
    assert [info["transmit_energy_j"], env.totals.transmit_energy_j] == pytest.approx(
        [3 * sent_w] * 2
    )
    assert info["circuit_energy_j"] == env.totals.circuit_energy_j == 0.75 * transmitters
    assert -reward == pytest.approx(3 * sent_w + 0.75 * transmitters)
    assert steps[0][0]["rules"][RulesColumn.RADIATED] == (objective == "radiated")
    assert 1e4 ** steps[0][0]["rules"][RulesColumn.CIRCUIT_POWER] == pytest.approx(0.25, rel=1e-4)


def test_a_freed_relay_is_not_handed_to_a_pair_whose_circuit_would_cost_more():
    network = line_network(2, departure_s=[1, 9], horizon_s=2)
    relays = [
        play_actions(network, [1, 0], circuit_power_w=watts)[0].allocation().relay.tolist()
        for watts in (DIRECT_W - RELAYED_W - 0.01, DIRECT_W - RELAYED_W + 0.01)
    ]
    assert relays == [[0], [-1]]


def test_each_channel_has_its_own_gain_in_powers_masks_and_observations():
    gains = np.array([[[1e-12, 4e-12, 0], [0, 0, 0], [0, 0, 0]]])
    env = ESCCEnv(line_network(channels=3).with_gains(gains))
    observation, _ = env.reset()
    assert env.added_power_w()[[0, 2, 4]] == pytest.approx([DIRECT_W, DIRECT_W / 4, np.inf])
    assert 1e4 ** observation["request_links"][:2, 0] == pytest.approx([0.01, 0.04], rel=1e-4)
    assert env.network_state()["request_link_gains"] == pytest.approx(gains[0], abs=0)


@pytest.mark.parametrize("seed", range(25))
def test_gains_that_are_equal_on_all_channels_give_the_results_of_plain_gains(seed):
    plain = escc_env.generate(random_scenario(seed), seed)
    layered = plain.with_gains(np.repeat(plain.link_gains()[..., None], plain.n_channels, 2))
    for name in ("random", "direct", "online", "grc", "priced"):
        envs = [ESCCEnv(n, objective=["power", "radiated"][seed % 2]) for n in (plain, layered)]
        energies = [play(env, unfitted(name, env)) for env in envs]
        assert energies[1] == pytest.approx(energies[0], rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_sources_and_relays_have_spent_the_whole_cost(seed):
    env = ESCCEnv(extended_scenario(seed), mean_stay_s=None)
    play(env, escc_solvers.make_policy("random", env), seed)
    state, totals = env.network_state(), env.totals
    spent = state["pair_source_energy_j"].sum() + state["relay_energy_j"].sum()
    assert spent == pytest.approx(totals.transmit_energy_j + totals.circuit_energy_j, rel=1e-9)


def test_a_site_with_gains_by_channel_is_drawn_over():
    gains = np.random.default_rng(0).uniform(1e-11, 1e-10, (6, 6, 1)) * [1, 3]
    site = escc_env.Site(gains=gains)
    drawn = escc_env.generate("paper", 1, site=site, relays=2, channels=2).link_gains()
    assert drawn[..., 1] == pytest.approx(3 * drawn[..., 0], abs=0)
    assert np.isin(drawn[..., 0], gains).all()
    with pytest.raises(InputError, match="channels: must be 2"):
        ESCCEnv(site=site, relays=2)


def test_new_keys_appear_only_where_their_fields_are_in_use():
    def keys(**fields):
        observation, info = ESCCEnv(**fields).reset(seed=0)
        return {*observation, *info}

    usual = keys()
    assert keys(speed_m_s=5) == usual
    assert keys(objective="radiated") - usual == {"rules", "circuit_energy_j"}
    assert keys(switch_energy_j=1) - usual == {"switch_energy_j"}
    assert keys(rician_k=0, max_power_w=5, blocking_power_w=100) - usual == {"request_links"}


def test_a_flat_observation_holds_the_new_keys_as_gymnasium_orders_them():
    envs = [
        ESCCEnv("fading", circuit_power_w=0.1, observation=kind) for kind in ("compact", "flat")
    ]
    for env in envs:
        env.reset(seed=0)
    for action in range(25):
        nested, flat = (env.step(action)[0] for env in envs)
        assert (gymnasium.spaces.flatten(envs[0].observation_space, nested) == flat).all()


def test_an_environment_refuses_episodes_that_its_observation_cannot_show():
    env, faded = ESCCEnv(), escc_env.generate("static", 0, rician_k=3, max_power_w=5)
    with pytest.raises(InputError, match="uses review_interval_s"):
        env.scenario = "mobile"
    with pytest.raises(InputError, match="uses gains by channel"):
        env.reset(options={"network": faded})
    with pytest.raises(InputError, match="uses objective"):
        env.reset(options={"network": escc_env.generate("static", 0, objective="radiated")})


@pytest.mark.parametrize("preset", ["paper", "mobile"])
def test_a_richer_environment_plays_plainer_scenarios_as_they_are(preset):
    rich, own = ESCCEnv("fading", objective="radiated"), ESCCEnv(preset)
    play(rich, escc_solvers.make_policy("grc", rich))
    rich.scenario = preset
    assert len({play(env, escc_solvers.make_policy("grc", env), 4) for env in (rich, own)}) == 1


def test_a_networks_rules_hold_unless_the_user_sets_others():
    network = escc_env.generate("fading", 0, objective="radiated")
    scenario = escc_env.load_scenario(network, switch_energy_j=3)
    assert (scenario.objective, scenario.blocking_power_w, scenario.switch_energy_j) == (
        "radiated",
        20,
        3,
    )
    assert escc_env.generate(scenario).rules["switch_energy_j"] == 3
    mixed = [network, network.replace(rules={**network.rules, "objective": "power"})]
    with pytest.raises(InputError, match="seed 1 has objective='power'"):
        ESCCEnv(mixed).reset(seed=1)
    ESCCEnv(mixed, objective="power").reset(seed=1)
