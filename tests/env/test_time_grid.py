"""Instants that differ only by rounding are one instant, and units are a matter of choice."""

import numpy as np
import pytest

import escc_env
from escc_env import AvailabilityChange, ESCCEnv
from escc_solvers import bound_j, make_policy
from extended import any_scenario, powered_scenario
from helpers import line_network, play
from warned import with_idle_fields

SLOTS_S = [0.1, 1 / 60, 1e-3 / 14, 1 / 15360]
_TIME, _POWER = (
    {"horizon_s", "mean_stay_s", "link_interval_s", "shadowing_time_s", "fading_time_s"}
    | {"review_interval_s", "csi_delay_s", "switch_energy_j", "relay_battery_j"},
    {"noise_w", "max_power_w", "blocking_power_w", "circuit_power_w", "power_levels_w"}
    | {"harvest_w", "switch_energy_j", "relay_battery_j"},
)
_PER_TIME = {"arrival_rate", "availability_change_rate", "speed_m_s", "relay_speed_m_s"}


@with_idle_fields()
def restated(scenario, second, watt):
    """The same scenario, where a second and a watt are written as these numbers."""
    fields = {}
    for field in _TIME | _POWER | _PER_TIME:
        if (value := getattr(scenario, field)) is not None:
            factor = second ** ((field in _TIME) - (field in _PER_TIME)) * watt ** (field in _POWER)
            fields[field] = (np.array(value) * factor).tolist()
    return scenario.replace(**fields)


def grc_and_bound_j(scenario, seed=0):
    env = ESCCEnv(scenario)
    spent_j, decisions = play(env, make_policy("grc", env), seed), env.totals.decisions
    env.reset(seed=seed)
    return spent_j, bound_j(env), decisions


@pytest.mark.parametrize("seed", range(24))
def test_other_units_only_scale_the_energies(seed):
    scenario = (any_scenario, powered_scenario)[seed // 12](seed)
    spent_j, least_j, decisions = grc_and_bound_j(scenario, seed)
    for second, watt in [(1e3, 1), (1, 1e3), (1 / 60, 1e-6), (1e-2 / 14, 7), (3600 / 7, 1 / 3)]:
        other = restated(scenario, second, watt)
        for form in (other, escc_env.generate(other, seed)):
            found = grc_and_bound_j(form, seed)
            assert found[2] == decisions
            assert found[0] == pytest.approx(spent_j * second * watt, rel=1e-9)
            assert found[1] == pytest.approx(least_j * second * watt, rel=1e-6)


def slotted(times_s, slot_s):
    """In each slot the links change, a pair comes and one goes, and a channel may close."""
    rng, slots = np.random.default_rng(0), 30
    link_s, arrival_s, departure_s, closing_s = (times_s(n, slots + 4) for n in range(4))
    rules = {"review_interval_s": 2 * slot_s, "csi_delay_s": 3 * slot_s, "blocking_power_w": 20}
    network = line_network(
        slots,
        channels=2,
        arrival_s=arrival_s[:slots],
        departure_s=departure_s[4:],
        horizon_s=link_s[slots],
        changes=[AvailabilityChange(closing_s[n], (n % 2,), pair=n - 2) for n in range(2, slots)],
        max_power_w=50,
        rules=rules | {"margins_db": [0, 3], "switch_energy_j": slot_s},
    )
    gains = network.link_gains()[..., None] * rng.exponential(size=(slots + 4, slots, 3, 2))
    return network.with_link_changes(link_s, gains=gains)


@pytest.mark.parametrize("slot_s", SLOTS_S)
@pytest.mark.parametrize("shift", range(4))
def test_a_networks_times_may_be_worked_out_in_any_way(slot_s, shift):
    def times_s(kind, count):
        return [
            np.arange(count) * slot_s,
            np.cumsum([0] + [slot_s] * (count - 1)),
            np.arange(count) / (1 / slot_s),
            np.round(np.arange(count) * slot_s, 9),
        ][(kind + shift) % 4]

    exact = grc_and_bound_j(slotted(lambda _, count: np.arange(count, dtype=float), 1))
    found = grc_and_bound_j(slotted(times_s, slot_s))
    assert found[2] == exact[2]
    assert found[:2] == pytest.approx(np.array(exact[:2]) * slot_s, rel=1e-9 / slot_s)


@pytest.mark.parametrize("slot_s", SLOTS_S)
def test_each_review_knows_the_links_of_exactly_one_delay_ago(slot_s):
    alone = {"initial_pairs": 1, "relays": 0, "channels": 2, "arrival_rate": 0, "mean_stay_s": None}
    times = {"horizon_s": 40 * slot_s, "fading_time_s": 10 * slot_s, "review_interval_s": slot_s}
    env = ESCCEnv("outage", **alone, **times, csi_delay_s=slot_s)
    env.reset(seed=0)
    truth, known = env.episode(), []
    while not env.step(0)[2]:
        known.append(env.network_state()["request_link_gains"])
    samples = [truth.link_gains()[0], *truth.link_changes.gains.values]
    assert len(known) == 39
    np.testing.assert_allclose(known, samples[:39], rtol=1e-12)


def test_a_moment_holds_what_changed_at_it():
    times_s = np.arange(5) * 0.1
    assert times_s[3] > 0.3
    walk = [[[x, 0]] for x in range(5)]
    network = line_network(horizon_s=0.5).with_link_changes(times_s, source_m=walk)
    assert network.at(0.3).source_m[0, 0] == 3


def test_events_that_are_truly_apart_stay_apart_in_a_long_episode():
    network = line_network(2, arrival_s=[0, 100], departure_s=[100.000001, 101], horizon_s=1e12)
    env = ESCCEnv(network)
    env.reset(seed=0)
    env.step(env.encode(0, 0))
    assert not env.action_masks()[env.encode(0, 0)]  # the relay is still in use


@pytest.mark.parametrize(
    ("fields", "interval_s"),
    [
        ({}, 1),
        ({"review_interval_s": 5}, 1),
        ({"review_interval_s": 0.1}, 0.1),
        ({"review_interval_s": 0.1, "csi_delay_s": 0.05}, 0.05),
    ],
)
def test_links_change_as_often_as_reviews_and_the_delay_need(fields, interval_s):
    drawn = escc_env.generate("team", 0, initial_pairs=1, horizon_s=6, **fields)
    own = line_network(horizon_s=6, max_power_w=5, rules=fields)
    for network in (drawn, own.with_fading(np.random.default_rng(0), 0, 1)):
        assert np.diff(np.unique(network.link_changes.gains.time_s)) == pytest.approx(interval_s)
    assert escc_env.load_scenario("team", **fields, link_interval_s=2).link_interval_s == 2
