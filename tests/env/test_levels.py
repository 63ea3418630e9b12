"""Levels of power, late knowledge and outage."""

import json
import math
import runpy

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import kstest

import escc_env
import escc_solvers
from escc_env import Allocation, ESCCEnv, InputError, LinkChanges, Network, check_allocation
from escc_env.env import simulator_of
from extended import any_scenario
from helpers import REFERENCE, ROOT, assert_same, legal_action, play, play_actions
from warned import warnings_of, with_idle_fields

RATES = REFERENCE / "rates"
EXAMPLE = runpy.run_path(ROOT / "examples" / "outage_curves.py")


@pytest.mark.parametrize("row", json.loads((RATES / "followed.json").read_text()))
def test_given_choices_cost_what_an_independent_implementation_says(row):
    choices = row["choices"]
    env = ESCCEnv(RATES / row["network"], invalid_action="raise", **row["rules"])
    env.reset()
    assert [env.step(env.encode(*choice))[2] for choice in choices][-1]
    assert env.totals.energy_j == pytest.approx(row["energy_j"], rel=1e-5)
    assert env.totals.outage_s == pytest.approx(row["outage_s"], rel=1e-5)
    assert env.pair_totals()["delivered_mbit"] == pytest.approx(row["delivered_mbit"], rel=1e-5)


def one_link(gains=(), **fields):
    """1 Mbit/s on 1 MHz needs an SNR of 1, so the power is 1 over the gain, which starts at 1."""
    times_s, values = zip(*gains) if gains else ((), ())
    changes = LinkChanges(gains=(times_s, [0] * len(gains), np.c_[list(values)])) if gains else None
    return Network(
        rate_mbps=[1.0],
        bandwidth_mhz=[1.0],
        direct_gain=[1.0],
        source_relay_gain=np.zeros((1, 0)),
        relay_destination_gain=np.zeros((1, 0)),
        noise_w=1.0,
        horizon_s=10,
        link_changes=changes,
        **fields,
    )


@pytest.mark.parametrize(
    ("rules", "action", "sent_j", "outage_s"),
    [
        # The gain is a quarter from 2 s to 6 s, and is known to be from 3.5 s to 7.5 s.
        ({"csi_delay_s": 1.5}, 0, 6 * 1 + 4 * 4, 1.5),
        ({"csi_delay_s": 1.5, "margins_db": [0, 10]}, 1, 6 * 10 + 4 * 40, 0),
        ({"csi_delay_s": 1.5, "margins_db": [0, 10], "max_power_w": 12}, 1, 6 * 10 + 4 * 12, 0),
        ({"margins_db": [0], "max_power_w": 3}, 0, 6 * 1 + 4 * 3, 4),
        ({"margins_db": [-10]}, 0, 6 * 0.1 + 4 * 0.4, 10),
        ({"power_levels_w": [0, 2, 4]}, 0, 0, 10),
        ({"power_levels_w": [0, 2, 4]}, 1, 20, 4),
        ({"power_levels_w": [0, 2, 4]}, 2, 40, 0),
    ],
)
def test_a_case_by_hand(rules, action, sent_j, outage_s):
    env, [step] = play_actions(
        one_link([(2, 0.25), (6, 1.0)]), [action], blocking_power_w=7, **rules
    )
    assert step[4]["outage_s"] == env.totals.outage_s == pytest.approx(outage_s)
    assert step[4]["transmit_energy_j"] == pytest.approx(sent_j)
    assert -step[1] == pytest.approx(sent_j + 7 * outage_s)
    assert env.totals.blocked_time_s == 0


def sharing(gains, rates, actions, **rules):
    """Pairs on one channel of 1 MHz, with unit noise and a cap of 1 W, for 1 s."""
    network = Network(
        direct_gain=gains, rate_mbps=rates, bandwidth_mhz=[1], noise_w=1, max_power_w=1
    )
    env, _ = play_actions(network, actions, blocking_power_w=20, **rules)
    assert check_allocation(env.snapshot(), env.allocation()) == []
    return env.allocation(), env.totals.outage_s


@pytest.mark.parametrize(
    ("gains", "rates", "shares", "sent_w", "outage_s"),
    [
        # At 1 W, gains of 1, 3 and 15 carry 1, 2 and 4 Mbit/s.
        ([15, 1], [1, 0.5], [1 / 3, 2 / 3], [1, 1], 0),
        ([1, 15, 3], [0.6, 1, 0.5], [0, 0.5, 0.5], [0, 1, 1], 1),  # needs of 0.6, 0.25 and 0.25
        ([1, 1], [0.6, 0.6], [1, 0], [1, 0], 1),  # the earlier wins a tie
        ([1, 3], [2, 3], [0.5, 0.5], [1, 1], 2),  # neither fits
    ],
)
def test_watts_share_the_time_by_need(gains, rates, shares, sent_w, outage_s):
    found, failed_s = sharing(gains, rates, [0] * len(gains), power_levels_w=[1])
    assert found.share == pytest.approx(shares)
    assert (found.source_power_w.tolist(), failed_s) == (sent_w, outage_s)


def test_with_margins_those_that_fit_share_as_they_would_without_levels():
    plain, _ = sharing([1000, 1], [1.5, 0.84], [0, 0])
    found, outage_s = sharing([1000, 1e-4, 1], [1.5, 1, 0.84], [0, 0, 0], margins_db=[0])
    assert plain.source_power_w[1] == pytest.approx(1)  # the cap binds
    assert found.share == pytest.approx(np.insert(plain.share, 1, 0))
    assert found.source_power_w == pytest.approx(np.insert(plain.source_power_w, 1, 0))
    assert outage_s == 1


def test_a_controller_can_hand_back_an_allocation_in_which_a_pair_has_no_time():
    network = Network(direct_gain=[30, 1e-4, 30], rate_mbps=[1] * 3, bandwidth_mhz=[1], noise_w=1)
    env, _ = play_actions(network, [0, 0], power_levels_w=[1], blocking_power_w=20)
    env.reconfigure(before := env.allocation())
    assert env.allocation() == before
    assert before.share.tolist() == [1, 0]
    env.reconfigure(Allocation([0, 0], [-1, -1], [0.1, 0.9]))
    assert env.network_state()["pair_in_outage"].tolist() == [True, True]


@pytest.mark.parametrize("case", EXAMPLE["CASES"])
@pytest.mark.parametrize("snr", [1.5, 3, 10])
def test_outage_agrees_with_the_closed_forms(case, snr):
    scenario, closed_form = EXAMPLE["CASES"][case]
    mean, error = EXAMPLE["simulated"](scenario, snr, 1024, 150)
    assert 0 < error < 0.15 * mean
    assert abs(mean - closed_form(snr)) < 3.5 * error


@pytest.mark.parametrize("seed", range(40))
@with_idle_fields()
def test_a_margin_of_0_with_no_delay_and_no_cap_changes_no_energy(seed):
    scenario = any_scenario(seed).replace(max_power_w=None, rician_k=None, fading_time_s=None)
    envs = ESCCEnv(scenario), ESCCEnv(scenario, margins_db=[0])
    plain_j, levelled_j = (play(env, escc_solvers.make_policy("random", env), seed) for env in envs)
    assert levelled_j == pytest.approx(plain_j, rel=1e-12)
    assert envs[1].totals.outage_s == 0


def test_actions_repeat_for_each_level_and_the_last_blocks():
    env = ESCCEnv("outage", relays=2, channels=3)
    assert env.action_space.n == 5 * 3 * 3 + 1
    action = env.encode(2, 0, level=4)
    assert (action, env.decode(action), env.level_of(action)) == (4 * 9 + 2 * 3 + 1, (2, 0), 4)
    assert (env.encode(None), env.level_of(45)) == (45, 0)
    with pytest.raises(InputError, match="level"):
        env.encode(0, level=5)
    mask = env.reset(seed=0)[1]["action_mask"]
    assert mask[:-1].all()  # the cap masks nothing
    env.step(action)
    added_w = env.added_power_w()[:-1].reshape(5, 9)
    assert (added_w[1:] >= added_w[:-1]).all()
    assert added_w[1].min() > added_w[0].min()
    assert np.isinf(added_w[:, 1::3]).all()


def test_a_change_of_level_alone_is_free_and_an_illegal_action_keeps_its_level():
    network = one_link().replace(
        bandwidth_mhz=[1.0, 1.0], pair_channels=[[True, False]], relay_channels=None
    )
    env = ESCCEnv(network, margins_db=[0, 10], review_interval_s=4, switch_energy_j=50)
    env.reset()
    observation, _, _, _, info = env.step(2)
    assert info["current_action"] == 2 == observation["review_action"].argmax()
    assert env.step(0)[4]["current_action"] == 0
    assert env.step(3)[4]["invalid_action"]
    assert env.totals.moved_pairs == 0
    assert env.totals.energy_j == pytest.approx(4 * 10 + 4 * 1 + 2 * 10)


@pytest.mark.parametrize("kind", [ESCCEnv, escc_env.ShortlistEnv])
@pytest.mark.parametrize("factor", [1 / 50, 1 + 1e-9])
def test_links_that_are_not_yet_known_change_nothing_that_a_policy_sees(kind, factor):
    """But for who is in outage, which a fork keeps too. The small change leaves that as it was."""
    scenario = escc_env.load_scenario("outage", horizon_s=8, csi_delay_s=2.5, relay_battery_j=9)
    network = escc_env.generate(scenario, 0)
    time_s, pair, gains = network.link_changes.gains
    unknown = np.where((time_s > 3)[:, None, None], gains * factor, gains)
    other = network.replace(link_changes=LinkChanges(gains=(time_s, pair, unknown)))
    runs, outage_s = [], []
    for episode in (network, other):
        env, rng, seen = kind(episode, reward="energy"), np.random.default_rng(0), []
        observation, _ = env.reset()
        while env.time_s < 6.5:
            state = {k: v for k, v in env.network_state().items() if "in_outage" not in k}
            fork = env.fork(1, scenario=scenario)
            future = [fork.observe()[0], fork.network_state()]
            if kind is ESCCEnv:
                observation["transmit"][escc_env.TransmitColumn.IN_OUTAGE] = 0
            else:
                observation[-2 * 7 - 2] = 0
            future += [fork.step(0)[1] for _ in range(1 + 12 * (env.time_s < 6))]
            seen.append([observation, env.action_masks(), state, env.snapshot().link_gains()])
            seen[-1] += [env.added_power_w(), future * (factor > 1)]
            observation = env.step(legal_action(rng, env.action_masks()))[0]
        runs.append(seen)
        outage_s.append(env.totals.outage_s)
    assert_same(*runs)
    assert (outage_s[1] > outage_s[0] + 1) == (factor < 1)


@pytest.mark.parametrize("steps", [5, 6, 7, 8])
def test_a_fork_draws_true_links_that_fit_the_known_ones_and_the_outage_seen(steps):
    """With a margin of 0, a pair is in outage if its gain has fallen from the known one."""
    fields = EXAMPLE["ONE_PAIR"] | {"power_levels_w": None, "max_power_w": 1e9, "csi_delay_s": 2}
    env = ESCCEnv(**fields, relays=0, channels=1, noise_w=1)
    env.reset(seed=3)
    for _ in range(steps):
        env.step(0)
    known, fails = (
        env.network_state()[f"request_{key}"].item() for key in ("link_gains", "in_outage")
    )
    forks = env.fork(0, 4000)
    assert (forks.step(np.zeros(4000, np.int64))[4]["outage_s"] == fails).all()
    forks.step(np.zeros(4000, np.int64))
    drawn = forks.network_state()["request_link_gains"].ravel()  # by now they are known
    rng, kept = np.random.default_rng(0), math.exp(-2 / fields["fading_time_s"])
    fresh = rng.normal(size=(10**5, 2)) @ [1, 1j] * math.sqrt((1 - kept**2) / 2)
    gains = abs(kept * known**0.5 + fresh) ** 2
    assert kstest(drawn, gains[(gains < known) == fails]).pvalue > 0.001


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("replayed", [False, True])
def test_a_fork_keeps_who_is_in_outage(seed, replayed):
    """A replay's links fade a hundred times as fast as its forks', which seldom draw an outage."""
    levels = [{}, {"margins_db": None, "power_levels_w": [0.1, 1]}][seed % 2]
    scenario = escc_env.load_scenario("outage", initial_pairs=6, channels=2, horizon_s=4, **levels)
    env = ESCCEnv(escc_env.generate(scenario, seed, fading_time_s=0.1) if replayed else scenario)
    env.reset(seed=seed)
    rng, done = np.random.default_rng(seed), False
    while not done:
        fork = env.fork(seed, scenario=scenario)
        assert_same(fork.observe()[0], env.observe()[0])
        assert_same(fork.network_state(), env.network_state())
        done = env.step(legal_action(rng, env.action_masks()))[2]
    assert env.totals.outage_s > 0


def test_the_state_does_not_grow_with_the_delay():
    sizes = {simulator_of(ESCCEnv("outage", csi_delay_s=s)).bytes_per_env for s in (1, 10, 1e6)}
    assert len(sizes) == 1


@pytest.mark.parametrize(
    "rules", [{"margins_db": [0, 3]}, {"power_levels_w": [1, 2], "blocking_power_w": 9}]
)
def test_the_checker_knows_levels_and_a_controller_can_set_them(rules):
    env = ESCCEnv(**rules)
    env.reset(seed=0)
    for action in (0, 110 + 12, 23):
        env.step(action)
    network, now = env.snapshot(), env.allocation()
    assert now.level.tolist() == [0, 1, 0]
    assert check_allocation(network, now) == []
    columns = now.channel, now.relay, now.share, now.source_power_w, now.relay_power_w
    assert (
        "pair 2: does not send at its"
        in check_allocation(network, Allocation(*columns, [0, 1, 1]))[0]
    )
    with pytest.raises(InputError, match="pair 0: no such level"):
        env.reconfigure(Allocation(now.channel, now.relay, level=[2, 0, 0]))
    env.reconfigure(Allocation(now.channel, now.relay))
    assert env.allocation() == now
    env.reconfigure(Allocation(now.channel, now.relay, level=[1, 1, 1]))
    assert env.power_w > now.total_power_w
    assert check_allocation(network, env.allocation()) == []


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"margins_db": []}, "margins_db: must list from 1 to 32"),
        ({"power_levels_w": range(33)}, "power_levels_w: must list from 1 to 32"),
        ({"margins_db": [3, 1]}, "margins_db: must rise"),
        ({"power_levels_w": [1, 1]}, "power_levels_w: must rise"),
        ({"power_levels_w": [-1, 1]}, "power_levels_w"),
        ({"margins_db": [math.nan]}, "margins_db"),
        ({"power_levels_w": [1, 6], "max_power_w": 5}, "power_levels_w: 6 W passes max_power_w"),
        ({"power_levels_w": [1], "margins_db": [0]}, "power_levels_w: does not go with margins_db"),
        ({"csi_delay_s": -1}, "csi_delay_s"),
    ],
)
@pytest.mark.parametrize("origin", ["paper", one_link()], ids=["drawn", "replayed"])
def test_bad_levels_name_their_field(origin, fields, message):
    with pytest.raises(InputError, match=message):
        ESCCEnv(origin, **fields)


def test_a_network_that_does_not_suit_the_levels_is_refused():
    with pytest.raises(InputError, match=r"rules\.margins_db: must rise"):
        one_link(rules={"margins_db": [3, 1]})
    env = ESCCEnv(relays=0, channels=1, power_levels_w=[1, 6], blocking_power_w=9)
    with pytest.raises(InputError, match="power_levels_w: 6 W passes"):
        env.reset(options={"network": one_link(max_power_w=5)})
    for other in ({"margins_db": [0, 1, 2]}, {}):
        with pytest.raises(InputError, match="levels of power in place of 2"):
            env.scenario = escc_env.Scenario(relays=0, channels=1, **other)


def test_a_delay_warns_where_links_stand_still():
    with warnings_of(__file__) as said:
        escc_env.Scenario(csi_delay_s=1)
    assert said == ["csi_delay_s: delays nothing, as it needs links that change"]


def test_the_fading_time_gives_the_correlation_of_jakes():
    time_s = escc_env.fading_time_s(0.01, speed_m_s=1.5, carrier_hz=2.4e9)
    assert math.exp(-0.01 / time_s) == pytest.approx(j0(2 * math.pi * 12.0083 * 0.01), rel=1e-5)
    assert math.exp(-1 / escc_env.fading_time_s(1, doppler_hz=0.38)) == pytest.approx(
        j0(0.76 * math.pi)
    )
    assert escc_env.fading_time_s(1, doppler_hz=0) == math.inf
    with pytest.raises(InputError, match=r"lag_s: .* reaches 0 after 0\.03827 s"):
        escc_env.fading_time_s(1, doppler_hz=10)
    with pytest.raises(InputError, match="carrier_hz"):
        escc_env.fading_time_s(1, speed_m_s=1)


def test_a_network_given_at_reset_takes_no_rule_from_the_one_before():
    rules = {"csi_delay_s": 3, "margins_db": [0], "circuit_power_w": 1, "blocking_power_w": 9}
    env = ESCCEnv(late := one_link([(2, 0.25)], rules=rules))
    env.reset(options={"network": late.replace(rules={"margins_db": [0]})})
    assert env.step(0)[1] == pytest.approx(-(2 * 1 + 8 * 4))
    env.reset(options={"network": late.replace(rules=None)})
    assert env.step(0)[1] == pytest.approx(-(2 * 1 + 8 * 4))
