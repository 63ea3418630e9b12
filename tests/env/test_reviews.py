"""Reviews, and the price of a move."""

import json

import numpy as np
import pytest

import escc_solvers
from escc_env import Allocation, ESCCEnv, ReviewColumn
from extended import extended_scenario
from helpers import REFERENCE, line_network, play

CASES = json.loads((REFERENCE / "extended" / "energies.json").read_text())
DIRECT_W = 100 * (2**0.1 - 1)
RULES = {"review_interval_s": 1, "switch_energy_j": 0.5}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["network"])
@pytest.mark.parametrize(("name", "sharing"), [("online", "paper"), ("grc", "optimal")])
def test_the_baselines_match_the_independent_implementation(case, name, sharing):
    env = ESCCEnv(REFERENCE / "extended" / case["network"], **case["rules"], time_sharing=sharing)
    assert play(env, escc_solvers.make_policy(name, env)) == pytest.approx(case[name], rel=1e-7)
    assert env.totals.moved_pairs == (case["grc_moves"] if name == "grc" else 0)


def test_a_review_looks_like_an_arrival_and_shows_the_placement_and_the_price():
    env = ESCCEnv(line_network(channels=2, horizon_s=3), **RULES)
    (_, first), added = env.reset(), env.added_power_w()
    observation, _, _, _, info = env.step(3)
    assert (first["current_action"], info["current_action"]) == (-1, 3)
    assert (env.added_power_w() == added).all()
    assert observation["review_action"].tolist() == [0, 0, 0, 1, 0]
    assert observation["review"][ReviewColumn.UNDER_REVIEW] == 1
    assert 1e4 ** observation["review"][ReviewColumn.SWITCH_ENERGY] == pytest.approx(0.5, rel=1e-4)
    state = env.network_state()
    assert (state["request_reviewed"], state["request_channel"], state["request_relay"]) == (
        1,
        1,
        0,
    )


def test_the_relays_demand_is_what_a_served_pair_would_save_by_it():
    env = ESCCEnv(line_network(2, channels=2), **RULES)
    env.reset()
    saving = 0.1 * np.log(2) * (100 - 2 * (0.16 + 0.16 - 0.01) / 0.16**2)
    assert 1e4 ** env.step(0)[0]["review_relays"][0] == pytest.approx(saving, rel=1e-4)


def test_only_a_move_is_paid_for_and_an_illegal_action_stays_put():
    env = ESCCEnv(line_network(relays=0, channels=2, horizon_s=4), **RULES)
    env.reset()
    steps = [env.step(action) for action in (1, 1, 2, 0)]
    assert [step[4]["switch_energy_j"] for step in steps] == [0, 0, 0, 0.5]
    assert [step[4]["invalid_action"] for step in steps] == [False, False, True, False]
    assert -steps[-1][1] == pytest.approx(DIRECT_W + 0.5)
    assert (env.totals.moved_pairs, env.totals.switch_energy_j) == (1, 0.5)


def test_lifting_a_pair_hands_its_relay_to_nobody():
    env = ESCCEnv(line_network(2, horizon_s=2), **RULES)
    env.reset()
    assert [env.step(action)[4]["current_action"] for action in (1, 0, 1)] == [-1, 1, 0]


def test_a_blocked_pair_is_served_for_free_and_blocking_a_served_one_is_a_move():
    env = ESCCEnv(line_network(horizon_s=3), **RULES, admission_control=True, blocking_power_w=100)
    env.reset()
    infos = [env.step(action)[4] for action in (2, 0, 2)]
    assert [(i["blocking_energy_j"], i["switch_energy_j"]) for i in infos] == [
        (100, 0),
        (0, 0),
        (100, 0.5),
    ]
    assert infos[0]["current_action"] == -1


def test_a_controller_pays_for_each_served_pair_that_it_moves():
    network = line_network(3, relays=0, channels=2, arrival_s=[0, 0, 1], horizon_s=2)
    for between_steps in (False, True):
        env = ESCCEnv(network, switch_energy_j=0.5)
        env.reset()
        rewards = [env.step(0)[1], env.step(0)[1]]
        if between_steps:
            env.reconfigure(Allocation([1, 1], [-1, -1]))
        else:
            env.control_next_step(lambda _: Allocation([1, 1, 1], [-1] * 3))
        _, reward, _, _, info = env.step(0)
        assert info["switch_energy_j"] == env.totals.switch_energy_j == 1
        assert -sum(rewards) - reward == pytest.approx(env.totals.energy_j)


def test_grc_moves_only_for_more_than_the_price_over_the_interval():
    saving_w = DIRECT_W - 100 * (2**0.05 - 1)
    for price, moves in ((2 * saving_w - 0.01, 1), (2 * saving_w + 0.01, 0)):
        network = line_network(relays=0, bandwidth_mhz=[20, 40, 40], horizon_s=9)
        env = ESCCEnv(network, review_interval_s=2, switch_energy_j=price)
        env.reset()
        (observation, _, done, _, info), grc = env.step(0), escc_solvers.make_policy("grc", env)
        while not done:
            observation, _, done, _, info = env.step(grc(observation, info))
        assert env.totals.moved_pairs == moves


def test_grc_stays_on_a_tie():
    env = ESCCEnv(line_network(relays=0, channels=3, horizon_s=2), review_interval_s=1)
    env.reset()
    observation, _, _, _, info = env.step(2)
    assert escc_solvers.make_policy("grc", env)(observation, info) == 2


def test_charged_returns_differ_between_policies_as_their_energies_do():
    env = ESCCEnv(
        "mobile", reward="charged", horizon_s=6, initial_pairs=4, area_m=300, switch_energy_j=0.001
    )
    results = [
        (play(env, escc_solvers.make_policy(name, env), 1), env.totals.energy_j)
        for name in ("grc", "online", "direct")
    ]
    charged, energy = np.diff(results, axis=0).T
    assert charged[0] / energy[0] == pytest.approx(charged[1] / energy[1], rel=1e-6)
    assert charged[0] / energy[0] > 0


@pytest.mark.parametrize("seed", range(20))
def test_the_relays_demand_follows_every_event(seed):
    env = ESCCEnv(extended_scenario(seed), review_interval_s=0.9, relays=1 + seed % 9)
    factor, rng = 1 + (env.scenario.objective == "power"), np.random.default_rng(seed)
    (observation, _), done = env.reset(seed=seed), False
    while not done:
        state, most = env.network_state(), np.zeros(env.scenario.relays)
        for row in np.flatnonzero(state["pair_channel"] >= 0):
            k, relay = state["pair_channel"][row], state["pair_relay"][row]
            beta = state["pair_link_gains"][row] / state["noise_w"]
            sd, *hops = beta[:, k] if beta.ndim == 2 else beta
            sr, rd = np.array(hops[::2]), np.array(hops[1::2])
            helped = np.where(np.minimum(sr, rd) > sd, (rd + sr - sd) / (sr * rd), np.inf)
            costs = factor * np.minimum(helped, 1 / np.minimum(sr, sd))
            load = state["pair_rate_mbps"][row] * np.log(2) / state["channel_bandwidth_mhz"][k]
            most = np.maximum(most, load * ((costs[relay] if relay >= 0 else 1 / sd) - costs))
        assert 1e4 ** observation["review_relays"] == pytest.approx(most, rel=1e-4, abs=1e-12)
        observation, _, done, _, _ = env.step(rng.integers(env.action_space.n))
