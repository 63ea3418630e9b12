import math

import numpy as np
import pytest

import escc_env
from escc_env import AvailabilityChange, ESCCEnv
from helpers import line_network, play_actions

DIRECT_W = 100 * (2**0.1 - 1)


def test_the_freed_relay_goes_to_the_first_pair_that_gains():
    # Pair 1 is too short to gain; pairs 2 and 3 both would.
    ends = [[1000, 0], [10, 0], [1000, 0], [1000, 0]]
    network = line_network(4, destination_m=ends, departure_s=[1, 9, 9, 9], horizon_s=2)
    assert play_actions(network, [1, 0, 0, 0])[0].allocation().relay.tolist() == [-1, 0, -1]
    without = play_actions(network, [1, 0, 0, 0], handover=False)[0]
    assert without.allocation().relay.tolist() == [-1, -1, -1]


def test_a_handover_frees_the_old_relay_and_stays_on_its_channel():
    network = line_network(
        4,
        channels=2,
        relay_m=[[500, 0], [500, 300]],
        arrival_s=[0, 0, 0, 2],
        departure_s=[1, 9, 9, 9],
        horizon_s=3,
    )
    env, steps = play_actions(network, [1, 3, 2])
    assert env.allocation().relay.tolist() == [-1, 0]
    assert steps[-1][4]["action_mask"].tolist() == [1, 0, 1, 1, 0, 1, 0]


def test_at_equal_times_departures_come_first_then_arrivals_in_file_order():
    network = line_network(
        3, rate_mbps=[3, 4, 2], arrival_s=[1, 1, 0], departure_s=[9, 9, 1], horizon_s=2
    )
    env, steps = play_actions(network, [1, 1, 0])
    assert [step[4]["elapsed_s"] for step in steps] == [1, 0, 1]
    assert env.pair_ids().tolist() == [0, 1]
    assert env.allocation().relay.tolist() == [0, -1]


def test_a_late_first_arrival_costs_nothing_before_it():
    env = ESCCEnv(line_network(arrival_s=[3], horizon_s=5))
    assert env.reset()[1]["time_s"] == 3
    assert env.step(0)[1] == pytest.approx(-2 * DIRECT_W)


@pytest.mark.parametrize(
    "scenario",
    [escc_env.load_scenario("static", initial_pairs=0), line_network(arrival_s=[5], horizon_s=5)],
)
def test_an_episode_without_arrivals_is_one_free_step(scenario):
    env = ESCCEnv(scenario)
    observation, info = env.reset(seed=0)
    assert observation in env.observation_space
    assert np.flatnonzero(info["action_mask"]).tolist() == [env.encode(None)]
    assert env.step(env.encode(None))[1:4] == (0.0, True, False)


def test_a_pair_with_no_usable_channel_pays_the_blocking_price_for_its_stay():
    network = line_network(pair_channels=[[False]], departure_s=[3], horizon_s=5)
    _, [(_, reward, _, _, info)] = play_actions(network, [2], blocking_power_w=7)
    assert (reward, info["blocking_energy_j"], info["transmit_energy_j"]) == (-21, 21, 0)
    assert info["blocked"]


def test_blocking_by_choice_needs_admission_control():
    assert ESCCEnv(line_network()).reset()[1]["action_mask"].tolist() == [1, 1, 0]
    free = ESCCEnv(line_network(), admission_control=True, blocking_power_w=100)
    assert free.reset()[1]["action_mask"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("who", [{"pair": 0}, {"relay": 0}])
def test_a_pair_that_loses_its_channel_is_offered_again(who):
    network = line_network(channels=2, horizon_s=5, changes=[AvailabilityChange(2, (1,), **who)])
    env, [(_, _, done, _, info)] = play_actions(network, [1])
    assert (done, info["time_s"], env.power_w) == (False, 2, 0)
    assert info["action_mask"].tolist() == ["relay" in who, 0, 1, 1, 0]
    assert env.step(2)[1] == pytest.approx(-3 * DIRECT_W)


def test_a_displaced_pair_keeps_its_place_in_arrival_order():
    network = line_network(
        3,
        channels=2,
        departure_s=[9, 2, 9],
        horizon_s=3,
        changes=[AvailabilityChange(1, (1,), pair=0)],
    )
    env, _ = play_actions(network, [0, 3, 2, 2])
    assert env.allocation().relay.tolist() == [0, -1]


def test_an_illegal_action_goes_direct_on_its_channel_or_else_to_the_lowest_legal():
    env = ESCCEnv(line_network(4, channels=3, pair_channels=[[False, True, True]] * 4))
    env.reset()
    flags = [env.step(action)[4]["invalid_action"] for action in (5, 5, 0, 6)]
    assert flags == [False, True, True, True]
    assert env.allocation().channel.tolist() == [2, 2, 1, 1]
    assert env.allocation().relay.tolist() == [0, -1, -1, -1]


def test_drawn_episodes_follow_the_scenario():
    networks = [escc_env.generate("harsh", seed, initial_pairs=0) for seed in range(100)]
    gathered = {
        name: np.concatenate([getattr(network, name) for network in networks])
        for name in ("rate_mbps", "arrival_s", "departure_s", "pair_channels", "relay_channels")
    }
    stays = gathered["departure_s"] - gathered["arrival_s"]
    assert len(stays) / 100 == pytest.approx(50, rel=0.05)
    assert (stays.mean(), stays.std()) == pytest.approx((10, 10), rel=0.07)
    assert gathered["rate_mbps"].std() == pytest.approx(4 / math.sqrt(12), rel=0.03)
    assert gathered["relay_channels"].mean() == pytest.approx(0.8, abs=0.02)
    assert gathered["pair_channels"].mean() == pytest.approx(0.64, abs=0.02)
    unshadowed = dict.fromkeys(["direct_gain", "source_relay_gain", "relay_destination_gain"])
    shadows = [
        10 * np.log10(n.link_gains() / n.replace(**unshadowed).link_gains()) for n in networks
    ]
    assert (np.vstack(shadows).mean(), np.vstack(shadows).std()) == pytest.approx((0, 6), abs=0.1)
    assert sum(bool(network.changes) for network in networks) > 90
