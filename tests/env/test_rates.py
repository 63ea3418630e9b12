"""Relaying rules, delivered data, its price, noise by bandwidth, and each pair's own totals."""

import copy
import math

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, InputError, Network, TeamEnv, capacities_mbps, check_allocation
from escc_env.env import simulator_of
from escc_solvers import bound_j, make_policy, solve
from extended import rated_scenario, reusing_scenario
from helpers import assert_same, checked_grc, line_network, play, unfitted
from warned import with_idle_fields


def triangle(sd, sr, rd, rate_mbps=10.0, **rules):
    """One pair for 1 s on 2 MHz, so through its relay it carries log2(1 + SNR) Mbit."""
    gains = {"direct_gain": [sd], "source_relay_gain": [[sr]], "relay_destination_gain": [[rd]]}
    rules = {"power_levels_w": [1], "shortfall_j_per_mbit": 2} | rules
    return Network(rate_mbps=[rate_mbps], bandwidth_mhz=[2], **gains, noise_w=1, rules=rules)


def random_steps(env, seed):
    env.action_space.seed(seed)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


@pytest.mark.parametrize(
    ("relaying", "links", "snr"),
    [
        ("decode", (3, 1, 4), 1),
        ("selection", (3, 1, 4), 3),
        ("selection", (3, 15, 4), 7),
        ("amplify", (1, 3, 8), 3),
    ],
)
def test_each_rule_delivers_and_costs_what_a_hand_calculation_says(relaying, links, snr):
    env = ESCCEnv(triangle(*links, relaying=relaying))
    env.reset()
    mbit = math.log2(1 + snr)
    assert env.added_power_w()[1] == pytest.approx(2 + 2 * (10 - mbit))
    _, reward, _, _, info = env.step(1)
    assert [info["delivered_mbit"], info["shortfall_energy_j"]] == pytest.approx(
        [mbit, 20 - 2 * mbit]
    )
    assert -reward == pytest.approx(2 + 2 * (10 - mbit))
    assert env.network_state()["pair_capacity_mbps"] == pytest.approx([mbit])


def test_a_blocked_pair_falls_short_of_all_of_its_rate():
    env = ESCCEnv(triangle(1, 1, 1), admission_control=True, blocking_power_w=3)
    env.reset()
    assert env.added_power_w()[-1] == -env.step(2)[1] == 23
    assert env.totals.delivered_mbit == 0


@pytest.mark.parametrize(
    ("fields", "needed"),
    [
        ({"relaying": "amplify"}, "power_levels_w"),
        ({"relaying": "selection", "margins_db": [0]}, "power_levels_w"),
        ({"shortfall_j_per_mbit": 1}, "margins_db or power_levels_w"),
    ],
)
def test_a_rule_without_the_levels_that_it_needs_is_refused_wherever_it_is_given(fields, needed):
    network = line_network(rules=fields)
    plays = (
        lambda: ESCCEnv(**fields),
        lambda: ESCCEnv(network),
        lambda: ESCCEnv(line_network()).reset(options={"network": network}),
    )
    for start in plays:
        with pytest.raises(InputError, match=f"{next(iter(fields))}: needs {needed}"):
            start()


@pytest.mark.parametrize("seed", range(48))
def test_the_pairs_totals_sum_to_the_episodes_and_the_checker_agrees_at_every_event(seed):
    env = ESCCEnv(rated_scenario(seed))

    def inspect(env):
        network, allocation, totals = env.snapshot(), env.allocation(), env.totals
        assert check_allocation(network, allocation, allow_unserved=True) == []
        capacities = env.network_state()["pair_capacity_mbps"]
        assert capacities == pytest.approx(capacities_mbps(network, allocation))
        sums = [values.sum() for values in env.pair_totals().values()]
        whole = totals.energy_j, totals.delivered_mbit, totals.pair_time_s
        assert sums == pytest.approx([*whole, totals.outage_s or 0, totals.blocked_time_s])

    env.observer = inspect
    env.reset(seed=seed)
    steps = random_steps(env, seed)
    inspect(env)
    assert all(step[0] in env.observation_space for step in steps)
    assert sum(s[4]["delivered_mbit"] for s in steps) == pytest.approx(env.totals.delivered_mbit)
    assert len(env.pair_totals()["energy_j"]) == env.episode().n_pairs


def test_the_pairs_totals_outlast_copies_forks_controllers_and_larger_episodes():
    def sums_up(env):
        random_steps(env, 0)
        assert env.pair_totals()["energy_j"].sum() == pytest.approx(env.totals.energy_j)

    scenario = escc_env.load_scenario("paper", switch_energy_j=1)
    env = ESCCEnv(escc_env.generate(scenario, 0, initial_pairs=1, arrival_rate=0))
    for seed in range(2):
        env.reset(options={"network": escc_env.generate(scenario, seed, arrival_rate=4)})
        for _ in range(40):
            env.step(0)
        sums_up(copy.deepcopy(env))
        sums_up(env.fork(0, scenario=scenario.replace(arrival_rate=9)))
    env = ESCCEnv(scenario)
    env.controller = lambda core: solve(core.snapshot(), "grc").allocation
    env.reset(seed=0)
    sums_up(env)
    assert env.totals.switch_energy_j > 0


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["ESCC-v0", "ESCC-Shortlist-v0", "ESCC-Team-v0"])
def test_the_batch_equals_single_environments(name, seed):
    scenario = rated_scenario(seed).replace(observation="compact")
    batch = gymnasium.make_vec(name, 2, scenario=scenario)
    single = gymnasium.make(name, scenario=scenario).unwrapped
    batch.reset(seed=seed)
    single.reset(seed=seed + 1)
    batch.action_space.seed(seed)
    ended = False
    while not ended:
        actions = batch.action_space.sample()
        observations, rewards, _, _, infos = batch.step(actions)
        _, reward, ended, _, info = single.step(actions[1])
        assert observations in batch.observation_space
        assert_same([rewards[1], infos["delivered_mbit"][1]], [reward, info["delivered_mbit"]])


@pytest.mark.parametrize("seed", range(12))
def test_a_saved_episode_replays_alike(seed, tmp_path):
    drawn = ESCCEnv(rated_scenario(seed), observation="compact")
    drawn.reset(seed=seed)
    escc_env.save_network(drawn.episode(), tmp_path / "episode.json")
    replayed = ESCCEnv(tmp_path / "episode.json")
    replayed.reset()
    assert_same(random_steps(drawn, 0), random_steps(replayed, 0))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("draw", [rated_scenario, reusing_scenario])
def test_a_teams_own_rewards_sum_to_the_energy(draw, seed):
    env = TeamEnv(draw(seed), reward="own", observation="compact")
    env.reset(seed=seed)
    spent_j = -sum(step[1].sum() for step in random_steps(env, seed))
    assert spent_j == pytest.approx(env.totals.energy_j)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("draw", [rated_scenario, reusing_scenario])
def test_the_charged_return_ranks_policies_as_the_energy_does(draw, seed):
    with with_idle_fields():
        scenario = draw(seed).replace(review_interval_s=1.0)
    env, rests_j = ESCCEnv(scenario, reward="charged"), []
    for actions in range(2):
        env.reset(seed=seed)
        env.action_space.seed(actions)
        charged_j, ended = 0.0, False
        while not ended:
            ended = env.step(env.action_space.sample())[2]
            charged_j += simulator_of(env).billing.joules[0]
        rests_j.append(env.totals.energy_j - charged_j)
    assert rests_j[0] == pytest.approx(rests_j[1], abs=1e-7 * env.totals.energy_j)


@pytest.mark.parametrize("seed", range(60))
def test_grc_takes_the_least_that_is_added_and_no_policy_beats_the_bound(seed):
    env = ESCCEnv(rated_scenario(seed), invalid_action="raise")
    env.reset(seed=seed)
    least_j, checked = bound_j(env), checked_grc(env)
    efforts = {
        "random": {},
        "max-min": {},
        "lookahead": {"effort": 0.01},
        "hindsight": {"effort": 0.2},
    }
    policies = [checked, *(unfitted(name, env, **options) for name, options in efforts.items())]
    assert min(play(env, policy, seed) for policy in policies) >= least_j >= 0


@pytest.mark.parametrize("relaying", ["decode", "selection", "amplify"])
@pytest.mark.parametrize("objective", ["power", "radiated"])
def test_the_bound_is_nearly_the_best_action_for_a_lone_pair_that_must_fall_short(
    relaying, objective
):
    for links in np.random.default_rng(0).exponential([1, 30, 30], (30, 3)):
        rules = {"relaying": relaying, "objective": objective, "shortfall_j_per_mbit": 50}
        env = ESCCEnv(triangle(*links, rate_mbps=30, **rules))
        env.reset()
        best_j = env.added_power_w().min()
        assert 0.99 * best_j < bound_j(env) <= best_j


def test_the_bound_knows_that_pairs_who_take_turns_share_one_capacity():
    fields = {"direct_gain": [3] * 4, "rate_mbps": [5] * 4, "bandwidth_mhz": [1], "noise_w": 1}
    env = ESCCEnv(Network(**fields), power_levels_w=[1], shortfall_j_per_mbit=1000)
    env.reset()
    assert bound_j(env) == pytest.approx(1000 * (20 - 2), rel=1e-5)
    assert play(env, make_policy("grc", env)) == pytest.approx(1000 * (20 - 2) + 4)


def test_a_lone_pairs_power_tends_to_shannons_limit_as_its_bandwidth_grows():
    limit_w = 10**-20.4 * 2e6 * math.log(2) / 1000.0**-4  # -174 dBm/Hz, 2 Mbit/s and 1 km
    powers_w = []
    for width in (1, 10, 100, 1e5):
        network = line_network(relays=0, bandwidth_mhz=[width], noise_dbm_per_hz=-174)
        powers_w.append(play(ESCCEnv(network), lambda *_: 0))
        assert solve(network).total_power_w == pytest.approx(powers_w[-1])
    assert powers_w[0] == pytest.approx(limit_w * 3 / (2 * math.log(2)))
    assert powers_w == sorted(powers_w, reverse=True)
    assert limit_w < powers_w[-1] < 1.00001 * limit_w


def test_noise_by_bandwidth_changes_no_gain_and_yields_to_a_noise_that_is_set():
    states = []
    for density in (None, -170):
        env = ESCCEnv("mobile", noise_dbm_per_hz=density)
        env.reset(seed=0)
        states.append(env.fork(0).network_state())
    plain, dense = states
    assert dense["request_link_gains"][:, 3] == pytest.approx(
        plain["request_link_gains"], rel=1e-9, abs=0
    )
    assert dense["channel_noise_w"] == pytest.approx(
        1e-14 * dense["channel_bandwidth_mhz"], rel=1e-9, abs=0
    )
    assert ESCCEnv(env.episode(), noise_w=1e-9).scenario.network.channel_noise_w[0] == 1e-9
    with pytest.warns(UserWarning, match="noise_w: changes nothing"):
        ESCCEnv(noise_w=1e-9, noise_dbm_per_hz=-170)


def test_an_import_takes_noise_by_bandwidth_and_hands_it_to_its_site(escc, tmp_path):
    (tmp_path / "links.csv").write_text("src,dst,gain_db\na,b,-90\nb,c,-80\na,c,-99\n")
    escc("import", "--gains", "links.csv", "--set", "noise_dbm_per_hz=-170", "--out", "n.json")
    assert escc_env.load_network("n.json").noise_dbm_per_hz == -170
    assert escc_env.Scenario(site="n.json", relays=1).noise_dbm_per_hz == -170


def test_random_draws_its_level_unless_it_is_given_one():
    def levels(**options):
        envs = escc_env.ESCCVectorEnv(2000, "outage")
        actions = make_policy("random", envs, **options)(*envs.reset(seed=0))
        return np.bincount(actions // 110, minlength=5) / 2000

    assert levels() == pytest.approx([0.2] * 5, abs=0.03)
    assert levels(level=2)[2] == levels(spare_db=3)[1] == 1
