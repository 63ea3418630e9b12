"""Seeded properties over random scenarios and unmasked actions."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import ESCCEnv, check_allocation
from extended import any_scenario, extended_scenario
from helpers import PRESETS, assert_same, legal_action


def random_steps(env, seed):
    rng = np.random.default_rng(seed)
    done = False
    while not done:
        step = env.step(rng.integers(env.action_space.n))
        done = step[2]
        yield step


@pytest.mark.parametrize("seed", range(160))
def test_constraints_hold_after_every_event_and_the_return_is_minus_the_energy(seed):
    env = ESCCEnv(scenario := any_scenario(seed))
    times, powers, radiated = [], [], []

    def inspect(env):
        allocation = env.allocation()
        # Against the saved episode, which the running one must agree with.
        expected = episode.at(env.time_s)
        assert check_allocation(expected, allocation, allow_unserved=env.can_block) == []
        times.append(env.time_s)
        own = allocation.source_power_w + allocation.relay_power_w
        radiated.append((own * allocation.share / np.where(allocation.relay < 0, 1, 2)).sum())
        circuits = scenario.circuit_power_w * (
            (allocation.channel >= 0).sum() + (allocation.relay >= 0).sum()
        )
        cost = circuits + (radiated[-1] if scenario.objective == "radiated" else own.sum())
        assert [allocation.total_power_w, env.power_w] == pytest.approx([cost] * 2, rel=1e-9)
        powers.append(cost + 100 * allocation.unserved)

    env.controller = inspect
    assert env.reset(seed=seed)[0] in env.observation_space
    total, episode = 0.0, env.episode()
    for observation, reward, _, _, info in random_steps(env, seed):
        assert observation in env.observation_space
        assert info["action_mask"].any()
        assert check_allocation(env.snapshot(), env.allocation(), allow_unserved=True) == []
        further = info.get("circuit_energy_j", 0) + info.get("switch_energy_j", 0)
        terms_j = info["transmit_energy_j"] + info["blocking_energy_j"] + further
        assert -reward == pytest.approx(terms_j, rel=1e-15, abs=0)
        total += reward
    spans = np.diff([*times, env.scenario.horizon_s])
    moves_j = env.totals.moved_pairs * scenario.switch_energy_j
    assert -total == pytest.approx(spans @ powers + moves_j, rel=1e-9)
    assert -total == pytest.approx(env.totals.energy_j, rel=1e-12)
    assert env.totals.radiated_energy_j == pytest.approx(spans @ radiated, rel=1e-9)


def least_share(network, pair, relay, channel):
    """From the capacity at full power."""
    beta, cap = network.link_gains()[pair] / network.noise_w, network.max_power_w or 1e40
    beta = beta[:, channel] if network.by_channel else beta
    bits = math.log2(1 + beta[0] * cap)
    if relay >= 0:
        bits = math.log2(1 + cap * min(beta[1 + 2 * relay], beta[0] + beta[2 + 2 * relay])) / 2
    return network.rate_mbps[pair] / (network.bandwidth_mhz[channel] * bits)


@pytest.mark.parametrize("seed", range(120))
def test_the_mask_and_the_added_power_agree_with_trying_each_action(seed):
    scenario = any_scenario(seed).replace(
        availability_change_rate=0,
        link_interval_s=99,
        review_interval_s=None,
        invalid_action="raise",
    )
    env, rng = ESCCEnv(scenario), np.random.default_rng(seed)
    _, info = env.reset(seed=seed)
    network = env.episode()
    for newcomer in range(min(network.n_pairs, 8)):
        now, ids, added = env.allocation(), env.pair_ids(), env.added_power_w()
        expected = []
        for action in range(env.action_space.n - 1):
            k, relay = env.decode(action)
            usable = network.pair_channels[newcomer, k] and (
                relay is None or (network.relay_channels[relay, k] and relay not in now.relay)
            )
            members = [*zip(ids[now.channel == k], now.relay[now.channel == k])]
            members.append((newcomer, -1 if relay is None else relay))
            floors = [least_share(network, pair, j, k) for pair, j in members]
            load = max(floors) * len(floors) if scenario.time_sharing == "paper" else sum(floors)
            expected.append(usable and load <= 1)
        expected.append(scenario.admission_control or not any(expected))
        assert info["action_mask"].tolist() == expected
        assert np.isfinite(added).tolist() == env.action_masks().tolist() == expected

        action, before_w, time_s, after = legal_action(rng, expected), env.power_w, env.time_s, []
        env.control_next_step(lambda env, after=after: after.append((env.time_s, env.power_w)))
        info = env.step(action)[4]
        after_w = after[0][1] if after and after[0][0] == time_s else env.power_w
        if not info["blocked"]:
            assert after_w == pytest.approx(before_w + added[action], rel=1e-9)


@pytest.mark.parametrize("scenario", [*PRESETS, *map(any_scenario, range(70))], ids=lambda _: "")
def test_a_saved_episode_replays_exactly_whatever_the_actions(scenario, tmp_path):
    drawn = ESCCEnv(scenario, observation="compact")
    first = drawn.reset(seed=5)
    escc_env.save_network(drawn.episode(), tmp_path / "episode.json")
    rules = ("blocking_power_w", "admission_control", "handover", "time_sharing")
    rules = () if drawn.episode().rules else rules  # a file that holds rules needs none
    replayed = ESCCEnv(tmp_path / "episode.json", **{f: getattr(drawn.scenario, f) for f in rules})
    for actions in range(2):
        assert_same(drawn.reset(seed=5), first)
        assert_same(replayed.reset(), first)
        assert_same(list(random_steps(drawn, actions)), list(random_steps(replayed, actions)))


def test_different_seeds_and_unseeded_resets_give_different_episodes():
    env, rates = ESCCEnv(), set()
    for seed in [*range(50), 2**64 - 1, *[None] * 50]:
        env.reset(seed=seed)
        rates.add(env.episode().rate_mbps[0])
    assert len(rates) == 101
    assert env.episode_seed >= 2**63
    assert escc_env.generate("paper", env.episode_seed) == env.episode()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_mid_episode_copy_is_independent_and_has_the_same_future(preset, clone):
    env = ESCCEnv(preset)
    env.reset(seed=3)
    for action in range(5):
        env.step(12 * action)
    twin, stray = clone(env), clone(env)
    list(random_steps(stray, 9))
    assert_same(list(random_steps(env, 1)), list(random_steps(twin, 1)))
    assert_same(env.reset(), twin.reset())


def test_asking_for_added_power_changes_nothing():
    asked, left = ESCCEnv("harsh"), ESCCEnv("harsh")
    asked.reset(seed=1)
    left.reset(seed=1)
    for a, b in zip(random_steps(asked, 0), random_steps(left, 0), strict=True):
        assert_same(a, b)
        if not a[2]:
            asked.added_power_w()


def test_nothing_observed_depends_on_the_future():
    network = escc_env.generate("paper", 0)
    later = network.arrival_s > 5
    other = network.replace(
        rate_mbps=np.where(later, 4.9, network.rate_mbps),
        departure_s=np.where(network.departure_s > 5, 99 - network.rate_mbps, network.departure_s),
    )
    runs = []
    for episode in (network, other):
        env = ESCCEnv(episode, observation="full")
        env.reset()
        steps = [step for step in random_steps(env, 0) if step[4]["time_s"] <= 5]
        for observation, *_ in steps:
            observation["pairs"] = observation["pairs"][:10]
        runs.append(steps)
    assert len(runs[0]) > 9
    assert_same(*runs)


@pytest.mark.parametrize("preset", ["mobile", "fading"])
def test_nothing_observed_depends_on_later_links(preset):
    network = escc_env.generate(preset, 0, horizon_s=8)
    time_s, pair, gains = network.link_changes.gains
    later = (time_s > 5).reshape(-1, *[1] * (gains.ndim - 1))
    changes = vars(network.link_changes) | {
        "gains": (time_s, pair, np.where(later, gains / 9, gains))
    }
    other = network.replace(link_changes=escc_env.LinkChanges(**changes))
    runs = []
    for episode in (network, other):
        env = ESCCEnv(episode, observation="full")
        env.reset()
        runs.append([(*step, env.network_state()) for step in random_steps(env, 0)])
    same = sum(step[4]["time_s"] < 6 for step in runs[0])
    assert same > 30
    assert_same(runs[0][:same], runs[1][:same])
    assert runs[0][-1][1] != runs[1][-1][1]


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("name", ["ESCC-v0", "ESCC-Shortlist-v0"])
def test_an_extended_batch_equals_single_environments(name, seed):
    scenario = extended_scenario(seed).replace(observation="flat" if seed % 3 else "compact")
    native = gymnasium.make_vec(name, 3, scenario=scenario)
    singles = gymnasium.make_vec(name, 3, "sync", scenario=scenario)
    assert_same(native.reset(seed=seed), singles.reset(seed=seed))
    native.action_space.seed(seed)
    for _ in range(40):
        actions = native.action_space.sample()
        assert_same(step := native.step(actions), singles.step(actions))
        assert step[0] in native.observation_space


@pytest.mark.parametrize("seed", range(60))
def test_grc_and_the_shortlist_find_the_least_added_power(seed):
    scenario = extended_scenario(seed).replace(observation="compact")
    env, listing = ESCCEnv(scenario), escc_env.ShortlistEnv(scenario)
    grc, rng, done = escc_solvers.make_policy("grc", env), np.random.default_rng(seed), False
    (observation, info), _ = env.reset(seed=seed), listing.reset(seed=seed)
    while not done:
        added, listed, stay = (
            env.added_power_w(),
            listing.shortlist(),
            info.get("current_action", -1),
        )
        assert added[listed].min() == pytest.approx(added.min(), rel=1e-9)
        assert np.isfinite(added[listed]).all()
        if stay >= 0:
            assert stay in listed
            added[stay] -= scenario.switch_energy_j / scenario.review_interval_s
        assert added[grc(observation, info)] == pytest.approx(added.min(), rel=1e-9)
        action = listing.step(rng.integers(len(listed)))[4]["action"]
        observation, _, done, _, info = env.step(action)
    assert env.totals.energy_j == listing.totals.energy_j
