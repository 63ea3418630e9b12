"""Relays on batteries."""

import json

import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import Allocation, ESCCEnv, InputError, Network
from extended import any_scenario
from helpers import REFERENCE, play
from warned import warnings_of, with_idle_fields

# Direct needs an SNR of 1, so 10 W. Through the relay it needs 3: the source sends 1 W, of which
# the destination hears 0.1, and the relay sends 2 W.
NETWORK = Network(
    rate_mbps=[1.0],
    bandwidth_mhz=[1.0],
    direct_gain=[0.1],
    source_relay_gain=[[3.0]],
    relay_destination_gain=[[1.45]],
    noise_w=1.0,
    horizon_s=9,
)


def test_a_relay_sleeps_and_wakes_as_worked_by_hand():
    """It loses 1.5 W of 3 J until 2 s, and wakes with 0.3 J at 2.6 s. By the review at 4 s it has
    1 J, which lasts 2/3 s. By the one at 8 s it has 5/3 J, which outlasts the episode."""
    env = ESCCEnv(NETWORK, relay_battery_j=3, harvest_w=0.5, review_interval_s=4)
    seen, offers = [], []

    def note(env):
        state = env.network_state()
        seen.append((env.time_s, state["relay_charge_j"][0], state["relay_asleep"][0]))

    env.observer, (_, info), done = note, env.reset(), False
    while not done:
        offers.append((env.time_s, info["action_mask"][1]))
        _, _, done, _, info = env.step(int(info["action_mask"][1]))
    assert np.array(offers) == pytest.approx(
        np.array([(0, 1), (2, 0), (4, 1), (14 / 3, 0), (8, 1)])
    )
    expected = [(0, 3, 0), (2, 0, 1), (2.6, 0.3, 0), (4, 1, 0), (14 / 3, 0, 1), (79 / 15, 0.3, 0)]
    assert np.array(seen) == pytest.approx(np.array([*expected, (8, 5 / 3, 0)]))
    relayed_s, totals = 2 + 2 / 3 + 1, env.totals
    assert totals.energy_j == pytest.approx(3 * relayed_s + 10 * (9 - relayed_s))
    assert (totals.lifetime_s, totals.moved_pairs) == (pytest.approx(2), 2)
    assert env.network_state()["relay_charge_j"][0] == pytest.approx(1 / 6)


def test_a_sleeping_relay_is_shown_and_no_controller_can_use_it():
    env = ESCCEnv(NETWORK, "ansi", relay_battery_j=4, review_interval_s=5)
    env.reset()
    assert env.totals.lifetime_s == 9
    assert env.step(1)[0]["storage_relays"].tolist() == [[0, 1]]
    assert "relays' charge: 0% asleep" in env.render()
    env.controller = lambda env: Allocation([0], [0])
    with pytest.raises(InputError, match="relay 0: is asleep"):
        env.step(0)


def test_an_empty_relay_is_not_handed_on():
    gains = ("direct_gain", "source_relay_gain", "relay_destination_gain")
    pairs = {name: np.repeat(getattr(NETWORK, name), 2, 0) for name in gains}
    two = Network(
        **pairs,
        rate_mbps=[0.5] * 2,
        bandwidth_mhz=[1.0],
        noise_w=1.0,
        departure_s=[2, 9],
        horizon_s=9,
    )
    env = ESCCEnv(two, relay_battery_j=4, time_sharing="paper")
    env.reset()
    env.step(1)
    assert env.step(0)[2]  # it is empty just as its pair leaves
    assert env.totals.lifetime_s == pytest.approx(2)


@pytest.mark.parametrize("row", json.loads((REFERENCE / "rules" / "batteries.json").read_text()))
def test_grc_matches_an_independent_implementation(row):
    env = ESCCEnv(REFERENCE / "rules" / row["network"], **row["rules"])
    play(env, escc_solvers.make_policy("grc", env))
    for name in ("energy_j", "moved_pairs", "lifetime_s"):
        assert getattr(env.totals, name) == pytest.approx(row[name], rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
@with_idle_fields()
def test_a_battery_too_large_to_empty_changes_no_energy(seed):
    envs = ESCCEnv(any_scenario(seed)), ESCCEnv(any_scenario(seed), relay_battery_j=1e12)
    plain_j, charged_j = (play(env, escc_solvers.make_policy("grc", env), seed) for env in envs)
    assert charged_j == plain_j
    assert [env.totals.lifetime_s for env in envs] == [None, envs[0].scenario.horizon_s]


@pytest.mark.parametrize("origin", ["paper", NETWORK], ids=["drawn", "replayed"])
def test_bad_batteries_name_their_field(origin):
    for capacity_j in (0, -1):
        with pytest.raises(InputError, match="relay_battery_j"):
            ESCCEnv(origin, relay_battery_j=capacity_j)
    with pytest.raises(InputError, match=r"harvest_w: .* limit of 1,000,000"):
        ESCCEnv(origin, relay_battery_j=1e-6, harvest_w=1)
    with warnings_of(__file__) as said:
        escc_env.load_scenario(origin, harvest_w=1)
    assert said == ["harvest_w: changes nothing, as it needs relay_battery_j"]


def test_a_drain_too_quick_for_the_clock_still_ends():
    env = ESCCEnv("batteries", relay_battery_j=1e-15, harvest_w=0, noise_w=1e-3)
    assert play(env, escc_solvers.make_policy("grc", env)) > 0
    assert env.totals.lifetime_s < 1e-15
