"""Forks: the same present, and another future from the same distribution."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from scipy import stats

import escc_env
import escc_solvers
from escc_env import ESCCEnv, ESCCVectorEnv, InputError, ShortlistEnv
from extended import any_scenario
from helpers import assert_same, line_network


def under_way(scenario, seed=0, steps=4, kind=ESCCEnv, **fields):
    """An environment a few random steps in, or fewer if its episode is that short."""
    env, rng = kind(scenario, **fields), np.random.default_rng(seed)
    env.reset(seed=seed)
    for action in rng.integers(env.action_space.n, size=steps):
        if copy.deepcopy(env).step(action)[2]:
            break
        env.step(action)
    return env


def rest(env):
    steps, rng = [], np.random.default_rng(0)
    while not (steps and steps[-1][2]):
        steps.append((*env.step(rng.integers(env.action_space.n)), env.network_state()))
    return steps


@pytest.mark.parametrize("seed", range(60))
def test_a_fork_has_the_same_present_and_leaves_the_original_alone(seed):
    env = under_way(
        any_scenario(seed),
        seed,
        seed % 13,
        ShortlistEnv if seed % 5 == 4 else ESCCEnv,
        observation="compact" if seed % 5 == 4 else "full",
    )
    twin, fork = copy.deepcopy(env), env.fork(seed)
    for read in ("observe", "action_masks", "added_power_w", "network_state", "pair_ids"):
        assert_same(getattr(fork, read)(), getattr(env, read)())
    assert fork.totals == env.totals
    fork.observer = lambda f: faults.extend(
        escc_env.check_allocation(f.snapshot(), f.allocation(), allow_unserved=True)
    )
    faults = []
    rest(fork)
    assert faults == []
    assert_same(rest(env), rest(twin))


@pytest.mark.parametrize("seed", range(60))
def test_the_same_past_gives_the_same_fork_whatever_the_future(seed):
    env = under_way(any_scenario(seed), seed, seed % 13)
    forks = [other.fork(7) for other in (env, env.fork(1), env.fork(2))]
    first = rest(forks[0])
    for fork in forks[1:]:
        assert_same(rest(fork), first)
    assert_same(forks[0].reset(), forks[1].reset())


@pytest.mark.parametrize("preset", ["paper", "harsh", "mobile", "fading"])
def test_replays_with_the_same_past_give_the_same_fork(preset):
    network = escc_env.generate(preset, 0, horizon_s=9)
    now_s = under_way(network, steps=14).time_s
    other = network.replace(
        rate_mbps=np.where(network.arrival_s > now_s, 4.9, network.rate_mbps),
        departure_s=np.where(network.departure_s > now_s, 99.0, network.departure_s),
        link_changes=network.link_changes,
        changes=network.changes,
    )
    envs = [under_way(episode, steps=14) for episode in (network, other)]
    forks = [env.fork(3, scenario=preset) for env in envs]
    assert_same(forks[0].observe(), envs[0].observe())
    assert_same(forks[0].network_state(), envs[0].network_state())
    assert_same(*map(rest, forks))


def test_no_seed_gives_the_true_future_or_that_of_an_earlier_fork():
    env = under_way("paper", steps=0)
    fork = env.fork(0)
    fork.step(0)
    energies = [
        sum(step[1] for step in rest(e))
        for e in (fork.fork(0), fork, env.fork(0), env.fork(1), env)
    ]
    assert len(set(energies)) == 5


def finish(envs):
    """Each environment's further energy, decisions and pair time under `grc`."""
    (observation, info), grc = envs.observe(), escc_solvers.make_policy("grc", envs)
    sums, done = np.zeros((3, envs.num_envs)), np.zeros(envs.num_envs, bool)
    while not done.all():
        present = envs.network_state()["pair_present"].sum(1)
        observation, reward, ended, _, info = envs.step(grc(observation, info))
        sums += ~done * np.array([-reward, np.ones(len(done)), present * info["elapsed_s"]])
        done |= ended
    return sums


SMALL = {"initial_pairs": 4, "relays": 2, "channels": 2, "horizon_s": 9, "mean_stay_s": 6}


@pytest.mark.parametrize("preset", ["paper", "harsh", "mobile", "fading"])
def test_the_futures_of_forks_have_the_distribution_of_the_true_ones(preset):
    envs = ESCCVectorEnv(1500, preset, **SMALL | {"arrival_rate": 2})
    (observation, info), grc = envs.reset(seed=0), escc_solvers.make_policy("grc", envs)
    for _ in range(7):
        observation, _, ended, _, info = envs.step(grc(observation, info))
    forked, true = finish(envs.fork(0))[:, ~ended], finish(envs)[:, ~ended]
    for ours, theirs in zip(forked, true):
        assert stats.wilcoxon(ours, theirs).pvalue > 0.003
        assert stats.ks_2samp(ours, theirs).pvalue > 0.003


def next_change(envs, key):
    """`key` of the first pair, at the first review of the next round."""
    start_s = envs.network_state()["time_s"][0]
    while (state := envs.network_state())["time_s"][0] == start_s:
        envs.step(np.zeros(envs.num_envs, int))
    return state[key]


@pytest.mark.parametrize("replayed", [False, True])
def test_a_forks_fading_follows_from_the_present_gain_alone(replayed):
    fields = {
        "initial_pairs": 1,
        "arrival_rate": 0,
        "mean_stay_s": None,
        "relays": 1,
        "channels": 2,
    }
    scenario = escc_env.load_scenario("fading", **fields)
    env = under_way(escc_env.generate(scenario) if replayed else scenario, steps=1)
    path = escc_env.generate(**fields).link_gains()[0, :, None]
    size = np.sqrt(env.network_state()["request_link_gains"] / path)
    forks = env.fork(0, 20_000, scenario=scenario)
    # The mean of |h|^2 a second on, over the phases that the size leaves possible.
    kept, sight, angle = (
        np.exp(-1 / 3),
        np.sqrt(0.75),
        np.linspace(0, 2 * np.pi, 999, endpoint=False),
    )
    h = size[..., None] * np.exp(1j * angle)
    weight = np.exp(-(abs(h - sight) ** 2) / 0.25)
    expected = np.average(abs(sight + kept * (h - sight)) ** 2, -1, weight) + 0.25 * (1 - kept**2)
    assert next_change(forks, "request_link_gains").mean(0) / path == pytest.approx(
        expected, abs=0.02
    )


def test_a_heading_is_drawn_again_until_the_node_has_shown_it():
    fields = {"initial_pairs": 1, "arrival_rate": 0, "mean_stay_s": None}
    for key in ("request_source_m", "relay_position_m"):
        spreads = [
            np.ptp(
                next_change(under_way("mobile", steps=steps, **fields).fork(0, 200), key), 0
            ).max()
            for steps in (0, 1)
        ]
        assert spreads == pytest.approx([20, 0], abs=0.1)


@pytest.mark.parametrize("kind", [ESCCEnv, ShortlistEnv])
@pytest.mark.parametrize("preset", ["harsh", "fading"])
def test_a_batch_of_forks_equals_single_ones_and_rests_at_its_end(kind, preset):
    env = under_way(preset, steps=12, kind=kind, horizon_s=8)
    batch, singles = env.fork(5, num_envs=3), [env.fork(5 + n) for n in range(3)]
    returns, done = np.zeros(3), np.zeros(3, bool)
    while not done.all():
        _, rewards, done, _, _ = batch.step(np.ones(3, int))
        returns += rewards
    assert not batch.step(np.ones(3, int))[1].any()
    for single, expected in zip(singles, returns):
        total, done = 0.0, False
        while not done:
            _, reward, done, _, _ = single.step(1)
            total += reward
        assert total == expected
    assert_same(batch.reset(seed=9)[1], type(batch)(3, preset, horizon_s=8).reset(seed=9)[1])


def test_a_fork_is_reached_through_wrappers_and_can_be_pickled():
    env = gymnasium.make("escc_env:ESCC-v0", scenario="mobile", horizon_s=4, render_mode="ansi")
    env.reset(seed=0)
    fork = env.unwrapped.fork(1)
    assert_same(rest(pickle.loads(pickle.dumps(fork))), rest(fork))


def test_a_replay_over_a_site_forks_with_its_relays_where_they_are():
    site = escc_env.Site(positions_m=np.random.default_rng(0).uniform(0, 900, (9, 2)))
    scenario = escc_env.load_scenario(site=site, relays=3)
    fork = under_way(escc_env.generate(scenario, 2)).fork(0, scenario=scenario)
    relays = fork.network_state()["relay_position_m"]
    sources = np.array([step[5]["request_source_m"] for step in rest(fork)[:-1]])
    assert (sources[:, None] == site.positions_m).all(2).any(1).all()
    assert not (sources[:, None] == relays).all(2).any()


def test_what_cannot_be_forked_is_refused():
    with pytest.raises(ResetNeeded):
        ESCCEnv().fork(0)
    replay, drawn = under_way(line_network(9)), under_way("paper")
    for call, message in [
        (lambda: replay.fork(0), "a replayed network has no distribution"),
        (lambda: replay.fork(0, scenario=line_network()), "must draw its episodes"),
        (lambda: replay.fork(0, scenario="fading"), "one gain for each link"),
        (lambda: under_way(escc_env.generate("fading", 0)).fork(0, scenario="paper"), "must draw"),
        (lambda: drawn.fork(0, scenario="harsh"), "is for replayed networks"),
        (lambda: drawn.fork(-1), "seed"),
        (lambda: drawn.fork(0, 0), "num_envs"),
        (lambda: drawn.fork(0).episode(), "no seed or network gives it"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
