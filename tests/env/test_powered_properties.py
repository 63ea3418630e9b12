"""Seeded properties over random scenarios with levels of power, batteries or both."""

import math

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, check_allocation
from escc_env.env import simulator_of
from extended import powered_scenario
from helpers import assert_same


def random_steps(env, seed):
    rng, done = np.random.default_rng(seed), False
    while not done:
        step = env.step(rng.integers(env.action_space.n))
        done = step[2]
        yield step


def links_of(network, pair, time_s, channel):
    """From the saved episode: the pair's gains over noise at this time."""
    present = np.flatnonzero((network.arrival_s <= time_s) & (time_s < network.departure_s))
    present = present[np.argsort(network.arrival_s[present], kind="stable")].tolist()
    gains = network.at(time_s).link_gains()[present.index(pair)] / network.noise_w
    return gains[:, channel] if network.by_channel else gains


def is_in_outage(network, pair, time_s, row):
    beta, source_w = links_of(network, pair, time_s, row["channel"]), row["source_power_w"]
    bits = math.log1p(beta[0] * source_w)
    if (j := row["relay"]) is not None:
        heard = beta[0] * source_w + beta[2 * j + 2] * row["relay_power_w"]
        bits = math.log1p(min(beta[2 * j + 1] * source_w, heard)) / 2
    capacity = row["share"] * network.bandwidth_mhz[row["channel"]] * bits / math.log(2)
    return capacity < network.rate_mbps[pair] * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(90))
def test_every_event_obeys_the_rules_and_the_return_is_minus_the_energy(seed):
    scenario = powered_scenario(seed).replace(initial_pairs=1 + seed % 7)
    env, moments = ESCCEnv(scenario), []

    def inspect(env):
        allocation, snapshot, now_s = env.allocation(), env.snapshot(), env.time_s
        assert check_allocation(snapshot, allocation, allow_unserved=env.can_block) == []
        state, drains_w, cost_w, failing = env.network_state(), np.zeros(scenario.relays), 0.0, 0
        for n, (pair, row) in enumerate(zip(env.pair_ids(), allocation.to_rows())):
            if (k := row["channel"]) is None:
                continue
            then_s = max(round(now_s - scenario.csi_delay_s, 9), episode.arrival_s[pair])
            known = snapshot.link_gains()[n] / snapshot.noise_w
            old = links_of(episode, pair, then_s if scenario.csi_delay_s else now_s, k)
            assert (known[:, k] if episode.by_channel else known) == pytest.approx(old, rel=1e-9)
            fails = is_in_outage(episode, pair, now_s, row)
            assert fails == ("pair_in_outage" in state and state["pair_in_outage"][n])
            relayed = row["relay"] is not None
            part = row["share"] / (1 + relayed) if scenario.objective == "radiated" else 1
            cost_w += row["source_power_w"] * part + scenario.circuit_power_w
            if relayed:
                drains_w[row["relay"]] = row["relay_power_w"] * part + scenario.circuit_power_w
            failing += fails
        cost_w += drains_w.sum()
        assert [allocation.total_power_w, env.power_w] == pytest.approx([cost_w] * 2, rel=1e-9)
        moments.append(
            (now_s, cost_w + 100 * (failing + allocation.unserved), failing, drains_w, state)
        )

    env.observer = inspect
    assert env.reset(seed=seed)[0] in env.observation_space
    episode = env.episode()
    steps = list(random_steps(env, seed))
    assert all(step[0] in env.observation_space for step in steps)
    times_s, powers_w, failing, drains_w, states = zip(*moments)
    spans_s, totals = np.diff([*times_s, scenario.horizon_s]), env.totals
    energy_j = spans_s @ powers_w + totals.moved_pairs * scenario.switch_energy_j
    assert [-sum(step[1] for step in steps), totals.energy_j] == pytest.approx([energy_j] * 2)
    outage_s = sum(step[4].get("outage_s", 0) for step in steps)
    assert [outage_s, totals.outage_s or 0] == pytest.approx([spans_s @ failing] * 2)
    assert env.network_state()["relay_energy_j"] == pytest.approx(spans_s @ np.array(drains_w))
    if scenario.relay_battery_j:
        check_batteries(scenario, times_s, drains_w, [*states, env.network_state()], totals)


def check_batteries(scenario, times_s, drains_w, states, totals):
    full_j = scenario.relay_battery_j
    charges_j = np.array([state["relay_charge_j"] for state in states])
    asleep = np.array([state["relay_asleep"] for state in states])
    gained_j = np.diff([*times_s, scenario.horizon_s])[:, None] * (
        scenario.harvest_w - np.array(drains_w)
    )
    assert (charges_j[0] == full_j).all()
    assert 0 <= charges_j.min() <= charges_j.max() <= full_j
    assert charges_j[1:] == pytest.approx(np.minimum(charges_j[:-1] + gained_j, full_j), abs=1e-9)
    due = (charges_j[1:-1] == 0) | (asleep[:-2] & (charges_j[1:-1] < 0.1 * full_j))
    assert (asleep[1:-1] == due).all()
    assert (charges_j[asleep] <= 0.1 * full_j).all()
    assert not np.array(drains_w)[asleep[:-1]].any()
    emptied_s = [time_s for time_s, row in zip(times_s, asleep) if row.any()]
    assert totals.lifetime_s == min([*emptied_s, scenario.horizon_s])


@pytest.mark.parametrize("seed", range(30))
def test_a_saved_episode_replays_exactly(seed, tmp_path):
    drawn = ESCCEnv(powered_scenario(seed), observation="compact")
    first = drawn.reset(seed=seed)
    escc_env.save_network(drawn.episode(), tmp_path / "episode.json")
    replayed = ESCCEnv(tmp_path / "episode.json")
    assert_same(replayed.reset(), first)
    assert_same(list(random_steps(drawn, 0)), list(random_steps(replayed, 0)))
    assert replayed.totals == drawn.totals


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.parametrize("name", ["ESCC-v0", "ESCC-Shortlist-v0"])
def test_the_batch_equals_single_environments(name, seed):
    scenario = powered_scenario(seed).replace(observation="flat" if seed % 2 else "compact")
    native = gymnasium.make_vec(name, 3, scenario=scenario)
    singles = gymnasium.make_vec(name, 3, "sync", scenario=scenario)
    assert_same(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
    for actions in np.random.default_rng(seed).integers(native.single_action_space.n, size=(60, 3)):
        step = native.step(actions)
        assert step[0] in native.observation_space
        assert_same(step[:3], singles.step(actions)[:3])


@pytest.mark.parametrize("seed", range(18))
def test_the_charged_return_ranks_policies_as_the_energy_does(seed):
    """The charges sum to the energy, less a part that no action changes, unless one is clipped."""
    env, sums = ESCCEnv(powered_scenario(seed), reward="charged"), []
    billing = simulator_of(env).billing
    for actions in range(2):
        env.reset(seed=seed)
        charges_j = [billing.joules[0] for _ in random_steps(env, actions)]
        sums.append((env.totals.energy_j, env.totals.energy_j - sum(charges_j)))
    assert sums[0][1] == pytest.approx(sums[1][1], abs=1e-9 * max(sums)[0])


def test_the_shortlist_offers_each_choice_at_each_level():
    env, plain = escc_env.ShortlistEnv("outage"), escc_env.ShortlistEnv("fading")
    assert env.action_space.n == 5 * plain.action_space.n
    env.reset(seed=0)
    for action in range(30):
        listed = env.shortlist().reshape(5, -1).tolist()
        for level, actions in enumerate(listed):
            assert [*map(env.decode, actions)] == [*map(env.decode, listed[0])]
            assert {*map(env.level_of, actions)} == {level}
        assert not env.step(action)[4]["blocked"]
