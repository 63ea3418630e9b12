"""Pairs that reuse a channel. `test_reference.py` plays this model beside the plain one too."""

import copy
import json
import math
import runpy

import gymnasium
import numpy as np
import pytest
from scipy import stats

import escc_env
from escc_env import (
    Allocation,
    ESCCEnv,
    ESCCVectorEnv,
    InputError,
    Network,
    ReuseColumn,
    ReuseRelayColumn,
    Scenario,
    ShortlistEnv,
    Site,
    TeamEnv,
    check_allocation,
    generate,
)
from escc_solvers import make_policy
from extended import reusing_scenario
from helpers import REFERENCE, ROOT, assert_same, line_network, play, play_actions

RATES = REFERENCE / "rates"
RULES = {"interference": True, "blocking_power_w": 5}
EXACT = {"rel": 1e-9, "abs": 0}


def two_pairs(**fields):
    """1 Mbit/s on 1 MHz needs an SNR of 1. So p0 = 1 + p1 / 4 and 2 p1 = 1 + p0 / 2."""
    links = {"direct_gain": [1, 2], "cross_gain": [[0, 0.25], [0.5, 0]], "noise_w": 1}
    given = {"rate_mbps": [1, 1], "bandwidth_mhz": [1], "max_power_w": 10, "rules": RULES}
    return Network(**links | given | fields)


def random_steps(env, seed):
    env.action_space.seed(seed)
    steps = []
    while not (steps and steps[-1][2]):
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.parametrize("row", json.loads((RATES / "greedy.json").read_text()))
def test_grc_spends_what_an_independent_implementation_says(row):
    env = ESCCEnv(RATES / row["network"], **row["rules"])
    assert play(env, make_policy("grc", env)) == pytest.approx(row["energy_j"], rel=1e-5)
    assert env.totals.blocked_time_s == pytest.approx(row["blocked_time_s"], rel=1e-5)


def test_two_pairs_send_the_powers_that_a_hand_calculation_gives():
    env, _ = play_actions(two_pairs(), [0, 0])
    assert env.allocation().source_power_w == pytest.approx([1.2, 0.8])
    assert env.allocation().share.tolist() == [1, 1]
    assert env.network_state()["pair_capacity_mbps"].tolist() == [1, 1]


@pytest.mark.parametrize(("cap_w", "fits"), [(1.2, True), (1.19, False)])
def test_a_newcomer_may_not_push_another_pair_over_the_cap(cap_w, fits):
    env, _ = play_actions(two_pairs(max_power_w=cap_w), [0])
    assert env.action_masks().tolist() == [fits, not fits]


@pytest.mark.parametrize("objective", ["power", "radiated"])
def test_a_lone_direct_pair_costs_what_it_does_without_interference(objective):
    network = line_network(max_power_w=50, rules={"objective": objective, "blocking_power_w": 5})
    apart, reusing = (play_actions(network, [0], interference=on)[0] for on in (False, True))
    assert reusing.totals.energy_j == pytest.approx(apart.totals.energy_j, rel=1e-12)


def test_the_observation_shows_what_is_heard_and_what_a_watt_would_cost():
    hops = {"source_relay_gain": [[3], [8]], "relay_destination_gain": [[0.1], [8]]}
    observation = play_actions(two_pairs(**hops), [0])[1][0][0]
    channel, relay = (
        10 ** (4 * observation[key][0]) - 1 for key in ("reuse_channels", "reuse_relays")
    )
    assert channel[[ReuseColumn.HEARD_FIRST, ReuseColumn.HEARD_SECOND]] == pytest.approx(0.5, 1e-4)
    assert channel[[ReuseColumn.HARM_FIRST, ReuseColumn.HARM_SECOND]] == pytest.approx(1 / 8, 1e-4)
    assert relay[0, ReuseRelayColumn.HEARD] == pytest.approx(3, 1e-4)
    assert relay[0, ReuseRelayColumn.HARM] == pytest.approx(0.05, 1e-4)


@pytest.mark.parametrize("actions", ["shortlist", "full"])
def test_a_teams_agent_sees_no_link_of_a_pair_that_it_does_not_hear(actions):
    def seen(gain):
        network = two_pairs(direct_gain=[1e-9, 2], cross_gain=[[0, gain], [gain, 0]])
        env = TeamEnv(network.replace(direct_gain=[gain * 1e-9, 2]), actions=actions)
        env.reset()
        rows = env.step(np.zeros(2, int))[0]  # the first pair is blocked, and so is silent
        return rows[1] if actions == "shortlist" else {key: rows[key][1] for key in rows}

    assert_same(seen(0.1), seen(0.2))


@pytest.mark.parametrize("seed", range(60))
def test_the_checker_holds_after_every_event_and_the_pairs_totals_add_up(seed):
    env, checked = ESCCEnv(reusing_scenario(seed)), []

    def inspect(env):
        network, allocation, state = env.snapshot(), env.allocation(), env.network_state()
        checked.append(check_allocation(network, allocation, allow_unserved=True))
        capacities_mbps = escc_env.capacities_mbps(network, allocation)
        assert state["pair_capacity_mbps"] == pytest.approx(capacities_mbps, rel=1e-8)
        assert state["pair_cross_gains"] == pytest.approx(network.cross_gains(), **EXACT)

    env.observer = inspect
    env.reset(seed=seed)
    assert all(step[0] in env.observation_space for step in random_steps(env, seed))
    assert checked == [[]] * max(len(checked), 1)
    assert env.pair_totals()["energy_j"].sum() == pytest.approx(env.totals.energy_j)


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"source_power_w": [1.0, 0.5]}, "capacity is below"),  # enough for each alone
        ({"source_power_w": [12, 8]}, "above the cap"),
        ({"share": [0.5, 0.5]}, "its share must be 1"),
    ],
)
def test_the_checker_finds_what_interference_forbids(fields, fault):
    right = {"channel": [0, 0], "relay": [-1, -1], "share": [1, 1], "source_power_w": [1.2, 0.8]}
    assert check_allocation(two_pairs(), Allocation(**right)) == []
    assert fault in check_allocation(two_pairs(), Allocation(**right | fields))[0]


def test_a_controllers_pairs_that_do_not_fit_are_refused_and_change_nothing():
    network = two_pairs(max_power_w=1.1, bandwidth_mhz=[1, 1], arrival_s=[0, 0], horizon_s=2)
    env, _ = play_actions(network.with_traffic([0, 0, 1], horizon_s=2), [0, 1])
    before = env.network_state(), env.added_power_w()
    with pytest.raises(InputError, match="channel 0: its pairs do not fit"):
        env.reconfigure(Allocation([0, 0], [-1, -1]))
    assert_same((env.network_state(), env.added_power_w()), before)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("name", ["ESCC-v0", "ESCC-Shortlist-v0"])
def test_the_batch_equals_single_environments(name, seed):
    scenario = reusing_scenario(seed).replace(observation="flat" if seed % 3 else "compact")
    options = {"scenario": scenario, "reward": "charged" if seed % 4 < 2 else "energy"}
    native = gymnasium.make_vec(name, 3, threads=2, **options)
    singles = gymnasium.make_vec(name, 3, "sync", **options)
    assert_same(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
    for actions in np.random.default_rng(seed).integers(native.single_action_space.n, size=(60, 3)):
        step = native.step(actions)
        assert step[0] in native.observation_space
        assert_same(step[:3], singles.step(actions)[:3])


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_the_shortlist_holds_the_action_that_adds_least(seed):
    env = ShortlistEnv(reusing_scenario(seed), observation="compact")
    env.reset(seed=seed)
    while True:
        added_w = env.added_power_w()
        assert added_w[env.shortlist()].min() == added_w.min()
        if env.step(env.totals.decisions % env.action_space.n)[2]:
            break


def on_a_site(seed):
    rng = np.random.default_rng(seed)
    gains = 1e-10 * rng.exponential(size=(7, 7, 5) if seed % 2 else (7, 7))
    site = Site(gains=gains) if seed % 3 else Site(positions_m=rng.uniform(0, 400, (7, 2)))
    fields = {"initial_pairs": 5, "horizon_s": 4, "shadowing_db": 3 * (seed > 2)}
    return escc_env.load_scenario("reuse", site=site, link_m=None, relays=2, **fields)


@pytest.mark.parametrize("scenario", [*map(reusing_scenario, range(30)), *map(on_a_site, range(6))])
def test_a_saved_episode_replays_exactly(scenario, tmp_path):
    drawn = ESCCEnv(scenario, observation="compact")
    first = drawn.reset(seed=3)
    escc_env.save_network(drawn.episode(), tmp_path / "episode.json")
    assert escc_env.load_network(tmp_path / "episode.json") == drawn.episode()
    replayed = ESCCEnv(tmp_path / "episode.json")
    assert_same(replayed.reset(), first)
    assert_same(random_steps(drawn, 0), random_steps(replayed, 0))


def test_a_sites_cross_gains_are_those_between_its_nodes():
    gains = 1e-10 * (1 + np.arange(81.0).reshape(9, 9))
    network = generate("reuse", site=Site(gains=gains), link_m=None, relays=0, horizon_s=1)
    start, end = np.divmod(np.rint(network.direct_gain * 1e10).astype(int) - 1, 9)
    expected = np.where(end[:, None] == start, 1, gains[start, end[:, None]])
    assert network.cross_gains() == pytest.approx(expected, **EXACT)


def test_interference_shifts_no_other_draw():
    on, off = (generate("fading", 1, horizon_s=4, interference=flag) for flag in (True, False))
    assert_same(on.link_changes.gains, off.link_changes.gains)
    assert off.cross_gain is None


def test_drawn_cross_links_have_their_own_shadowing_and_fading():
    still = {"initial_pairs": 60, "arrival_rate": 0, "mean_stay_s": None, "horizon_s": 2}
    paths, others = generate("reuse", **still).cross_gains(), ~np.eye(60, dtype=bool)
    shadowed = generate("reuse", **still, shadowing_db=6, shadowing_time_s=2)
    shadows = [10 * np.log10(shadowed.at(t).cross_gains() / paths) for t in (0, 1)]
    assert stats.kstest(shadows[1][others], stats.norm(0, 6).cdf).pvalue > 0.003
    assert np.corrcoef(*(s[others] for s in shadows))[0, 1] == pytest.approx(
        math.exp(-0.5), abs=0.04
    )
    assert abs(np.corrcoef(shadows[0][others], shadows[0].T[others])[0, 1]) < 0.07
    plain, rng = generate("reuse", **still), np.random.default_rng(0)
    for fading in (
        generate("reuse", **still, rician_k=0, fading_time_s=2),
        plain.with_fading(rng, 0, 2),
    ):
        fades = [(fading.at(t).cross_gains() / paths[..., None])[others].ravel() for t in (0, 1)]
        assert stats.kstest(fades[1], stats.expon.cdf).pvalue > 0.003
        assert np.corrcoef(*fades)[0, 1] == pytest.approx(math.exp(-1), abs=0.03)


def test_a_destination_is_uniform_in_its_disc_and_stays_in_the_square():
    wide, small = (generate("static", initial_pairs=3000, link_m=400, area_m=m) for m in (1e7, 300))
    x, y, _ = (wide.destination_m - wide.source_m).T
    assert stats.kstest((x**2 + y**2) / 400**2, stats.uniform.cdf).pvalue > 0.003
    assert stats.kstest(np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.003
    # Reflection keeps a uniform spread uniform.
    assert stats.kstest(small.destination_m[:, 0] / 300, stats.uniform.cdf).pvalue > 0.003


def under_way(scenario, seed, steps):
    env = ESCCEnv(scenario, observation="full")
    env.reset(seed=seed)
    for action in np.random.default_rng(seed).integers(env.action_space.n, size=steps):
        if copy.deepcopy(env).step(action)[2]:
            break
        env.step(action)
    return env


def late_and_moving(seed):
    fields = {"initial_pairs": 5, "relays": 2, "channels": 2, "horizon_s": 5, "speed_m_s": 40}
    watts = {"margins_db": None, "power_levels_w": (0.02, 0.5), "fading_time_s": 1 + seed}
    return escc_env.load_scenario("outage", interference=True, link_m=200, **fields, **watts)


@pytest.mark.parametrize("seed", range(50))
def test_a_fork_has_the_same_present_and_nothing_of_the_future(seed):
    env = under_way((reusing_scenario if seed < 35 else late_and_moving)(seed), seed, seed % 19)
    forks = [other.fork(7) for other in (env, env.fork(1), env.fork(2))]
    for read in ("observe", "added_power_w", "network_state"):
        assert_same(getattr(forks[0], read)(), getattr(env, read)())
    first = random_steps(forks[0], 0)
    for fork in forks[1:]:
        assert_same(random_steps(fork, 0), first)


@pytest.mark.parametrize("scenario", [escc_env.PRESETS["reuse"], late_and_moving(0)])
def test_a_fork_of_a_replay_keeps_the_cross_gains_and_draws_their_future(scenario):
    env = under_way(generate(scenario, 2), 0, 12)
    fork = env.fork(3, scenario=scenario)
    assert_same(fork.network_state(), env.network_state())
    ends = [random_steps(each, 0)[-1][1] for each in (fork, env.fork(4, scenario=scenario), env)]
    assert len(set(ends)) == 3


@pytest.mark.parametrize("replayed", [False, True])
def test_a_forks_cross_links_go_on_from_their_present_gains(replayed):
    still = {"initial_pairs": 2, "arrival_rate": 0, "mean_stay_s": None, "relays": 0, "channels": 1}
    changing = {"shadowing_db": 4, "shadowing_time_s": 2, "review_interval_s": 1}
    scenario = escc_env.load_scenario("reuse", **still, **changing)
    path = generate("reuse", **still).cross_gains()[1, 0]
    env = under_way(generate(scenario) if replayed else scenario, 0, 1)
    now_db = 10 * np.log10(env.network_state()["request_gains_from_pairs"][0] / path)
    forks = env.fork(0, 5000, scenario=scenario if replayed else None)
    forks.step(np.zeros(5000, int))
    next_db = 10 * np.log10(forks.network_state()["request_gains_to_pairs"][:, 0] / path)
    assert next_db.mean() == pytest.approx(now_db * math.exp(-0.5), abs=0.15)
    assert next_db.std() == pytest.approx(4 * math.sqrt(1 - math.exp(-1)), rel=0.05)


def test_listing_a_networks_own_gains_keeps_its_cross_gains():
    network = generate("reuse", 0, horizon_s=2)
    gains = network.link_gains()
    listed = network.with_gains(gains), network.with_link_changes([0, 1], gains=[gains, gains])
    envs = [ESCCEnv(each) for each in (network, *listed)]
    first, *others = (play(env, make_policy("grc", env)) for env in envs)
    assert others == pytest.approx([first] * 2, **EXACT)
    walks = [network.source_m, network.source_m + 1]
    with pytest.raises(InputError, match="cross_gain: is required"):  # they would have to move too
        ESCCEnv(network.with_link_changes([0, 1], gains=[gains, gains], source_m=walks))


def test_new_traffic_puts_copies_of_a_pair_on_its_nodes():
    rng = np.random.default_rng(0)
    network = two_pairs(horizon_s=3).with_fading(rng, fading_time_s=1)
    before, copies = network.at(2).cross_gains(), network.with_traffic([0, 0.5, 1.5]).at(2)
    assert_same(copies.cross_gains(), before[np.ix_([0, 1, 0], [0, 1, 0])])


def test_an_import_of_measured_links_carries_the_cross_gains(tmp_path):
    (tmp_path / "links.csv").write_text("src,dst,gain_db\na,b,-60\nc,d,-70\na,d,-80\nc,b,-90\n")
    (tmp_path / "flows.csv").write_text("src,dst,start,duration\na,b,0,1\nc,d,0,1\n")
    files = {"gains": tmp_path / "links.csv", "traffic": tmp_path / "flows.csv"}
    network = escc_env.import_network(**files, relays=0)[0]
    assert 10 * np.log10(network.cross_gains()) == pytest.approx(np.array([[-60, -90], [-80, -70]]))


def test_a_batch_can_mix_episodes_with_and_without_interference():
    envs, plain = ESCCVectorEnv(2, "reuse"), ESCCEnv("reuse", interference=False)
    envs.scenario = plain.scenario
    observations, _ = envs.reset(seed=0)
    assert not observations["reuse_channels"].any()
    assert_same(observations["channels"][0], plain.reset(seed=0)[0]["channels"])


LISTED = two_pairs(cross_gain=None, rules=None)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ESCCEnv(LISTED, **RULES), "cross_gain: is required"),
        (lambda: ESCCEnv([two_pairs(rules=None), LISTED], **RULES).reset(seed=1), "cross_gain"),
        (lambda: ESCCEnv(two_pairs(max_power_w=None)), "interference: needs max_power_w"),
        (lambda: Scenario(**RULES), "interference: needs max_power_w"),
        (lambda: ESCCEnv("outage", interference=True), "interference: .*margins_db"),
        (
            lambda: ESCCEnv("fading", interference=True, csi_delay_s=1),
            "interference: .*csi_delay_s",
        ),
        (lambda: ESCCEnv("reuse", time_sharing="paper"), "interference: .*time_sharing"),
        (lambda: ESCCEnv("reuse", initial_pairs=2001), "interference: .*the limit is 2,000"),
        (lambda: two_pairs().with_traffic(np.zeros(2001)), "cross_gain: .*the limit is 2,000"),
        (lambda: two_pairs(cross_gain=[[1, 1]]), r"cross_gain: must have shape \(2, 2\)"),
        (lambda: line_network(cross_gain=[[1]]), "cross_gain: needs direct_gain"),
        (lambda: LISTED.with_link_changes([0], cross_gain=np.ones((1, 2, 2))), "cross_gain"),
        (lambda: make_policy("quietest", ESCCEnv()), "quietest: needs interference"),
    ],
)
def test_what_interference_lacks_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_text_picture_gives_each_pairs_cost_in_place_of_its_share():
    env, _ = play_actions(two_pairs(), [0, 0], render_mode="ansi")
    assert f"|{'#' * 24}{'=' * 16}|         2 W  pair 0 1.2 W, pair 1 0.8 W" in env.render()


def test_on_the_usual_test_of_power_control_grc_is_near_wmmse():
    example = runpy.run_path(ROOT / "examples" / "sum_rate.py")
    result, formula, wmmse = example["compare"](episodes=150), [], []
    for seed in range(150):
        gains = generate(example["crowd"], seed).cross_gains()
        for rates, powers_w in ((formula, np.ones(10)), (wmmse, example["wmmse_powers_w"](gains))):
            own = np.diag(gains) * powers_w
            rates.append(np.log2(1 + own / (1 + gains @ powers_w - own)).sum())
    assert result.values("all on", "sum rate") == pytest.approx(formula)
    assert result.mean("WMMSE", "sum rate").value == pytest.approx(np.mean(wmmse), rel=0.005)
    assert np.mean(wmmse) == pytest.approx(2.83, abs=0.15)
    assert result.mean("grc", "sum rate").value > 0.97 * np.mean(wmmse)


def test_vehicles_that_choose_in_turn_deliver_more_often_than_a_herd():
    example = runpy.run_path(ROOT / "examples" / "vehicles.py")
    result = example["compare"](episodes=6)
    herd, in_turn = (result.mean(name, "success").value for name in ("grc", "grc in turn"))
    assert 0 < herd < in_turn < 1
    assert example["play_as_a_team"](seed=0) < in_turn
