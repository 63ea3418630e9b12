"""Policies and bounds with levels of power and batteries."""

import copy

import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import ESCCEnv, InputError
from escc_solvers import TRAINING_SEEDS, bound_j, make_policy
from escc_solvers.policies.baselines import POLICIES
from escc_solvers.policies.playing import play_batched
from escc_solvers.policies.tuned import Fit, fit_tuned
from extended import powered_scenario
from helpers import play, unfitted
from warned import with_idle_fields

QUICK = {"lookahead": {"effort": 0.01}, "hindsight": {"effort": 0.2}}
LEVELLED = [name for name in POLICIES if name not in ("tuned", "optimal", "quietest")]


def energies_j(scenario, name, episodes=64, **options):
    seeds = TRAINING_SEEDS[10_000 : 10_000 + episodes]
    played = play_batched(lambda envs: unfitted(name, envs, **options), scenario, seeds)
    return np.array([episode.energy_j for episode in played])


@pytest.mark.parametrize("seed", range(45))
def test_no_policy_beats_the_bound(seed):
    env = ESCCEnv(powered_scenario(seed), invalid_action="raise")
    env.reset(seed=seed)
    least_j, spent_j = bound_j(env), {}
    for name in LEVELLED:
        policy = unfitted(name, env, **QUICK.get(name, {}))
        spent_j[name] = play(env, policy, seed)
    assert min(spent_j.values()) >= least_j >= 0
    assert spent_j["hindsight"] <= spent_j["priced"] * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(24))
@with_idle_fields()
def test_no_sequence_of_actions_beats_the_bound_from_any_decision(seed):
    fields = {"initial_pairs": 2, "relays": 1, "channels": 1, "arrival_rate": 0, "horizon_s": 3}
    env = ESCCEnv(powered_scenario(seed).replace(**fields, review_interval_s=None))

    def least_j(actions):
        env.reset(seed=seed)
        steps = [env.step(action) for action in actions]
        if steps and steps[-1][2]:
            return env.totals.energy_j
        proven_j, legal = env.totals.energy_j + bound_j(env), np.flatnonzero(env.action_masks())
        best_j = min(
            least_j([*actions, action]) for action in legal[: 7 if len(actions) < 3 else 1]
        )
        assert best_j >= proven_j * (1 - 1e-12)
        return best_j

    least_j([])


@pytest.mark.parametrize(
    "fields", [{}, {"max_power_w": 2, "blocking_power_w": 100}, {"circuit_power_w": 0.05}]
)
def test_prices_on_joules_raise_the_bound_and_never_lower_it(fields):
    bounds_j = []
    for capacity_j in (None, 1e9, 3, 0.1):
        env = ESCCEnv(relay_battery_j=capacity_j, **fields)
        env.reset(seed=1)
        bounds_j.append(bound_j(env))
    assert bounds_j[0] == bounds_j[1] < bounds_j[2] < bounds_j[3]


def test_the_bound_with_prices_is_tight_for_one_pair_and_one_relay():
    """Direct costs 10 W. The relay's 4 J carry the pair for 2 s, at 3 W."""
    gains = {"direct_gain": [0.1], "source_relay_gain": [[3]], "relay_destination_gain": [[1.45]]}
    network = escc_env.Network(rate_mbps=[1], bandwidth_mhz=[1], **gains, noise_w=1, horizon_s=9)
    env = ESCCEnv(network, relay_battery_j=4)
    env.reset()
    assert 0.995 * 76 < bound_j(env) <= 76 == pytest.approx(play(env, make_policy("grc", env)))


@pytest.mark.parametrize("scenario", ["paper", "outage", "harsh"])
def test_max_min_takes_the_strongest_weaker_hop(scenario):
    env = ESCCEnv(scenario, horizon_s=4)
    policy, (observation, info), done = make_policy("max-min", env), env.reset(seed=2), False
    while not done:
        gains = env.network_state()["request_link_gains"].reshape(21, -1)
        hops = np.vstack([gains[:1], np.minimum(gains[1::2], gains[2::2])]).T
        channels = env.scenario.channels
        legal = info["action_mask"][: channels * 11].reshape(channels, 11)
        channel, relay = env.decode(action := policy(observation, info))
        if channel is not None:
            assert (hops * legal)[channel, 0 if relay is None else relay + 1] == (
                hops * legal
            ).max()
        assert (channel is None) == (not legal.any())
        observation, _, done, _, info = env.step(action)


@pytest.mark.parametrize("name", LEVELLED)
def test_each_policy_takes_a_level_or_a_spare(name):
    env = ESCCEnv("outage", initial_pairs=3, relays=2, channels=2, horizon_s=3)
    for options, level in (({"level": 4}, 4), ({"spare_db": 3.1}, 2), ({"spare_db": 50}, 4)):
        if name in ("lookahead", "hindsight") and "level" not in options:
            continue  # they only start from that
        levels = set()
        env.observer = lambda env, levels=levels: levels.update(env.allocation().level.tolist())
        play(env, unfitted(name, env, **options, **QUICK.get(name, {})))
        assert levels == {level}
    with pytest.raises(InputError, match="level"):
        unfitted(name, env, level=5)
    with pytest.raises(InputError, match="spare_db: does not go with level"):
        unfitted(name, env, level=1, spare_db=3)


@pytest.mark.parametrize("name", ["grc", "random", "online", "max-min"])
def test_on_late_links_a_level_in_watts_is_the_lowest_that_leaves_3_db(name):
    watts = np.geomspace(0.003, 10, 12)
    fields = {"margins_db": None, "max_power_w": None, "initial_pairs": 14, "channels": 4}
    env, levels = ESCCEnv("outage", power_levels_w=watts, **fields), []
    options = {"spare_db": 3} if name == "random" else {}  # which otherwise draws its level
    policy, (observation, info) = unfitted(name, env, **options), env.reset(seed=0)
    for pair in range(13):
        channel, relay = env.decode(action := policy(observation, info))
        spares = [spare_after(env, env.encode(channel, relay, n), pair) for n in range(12)]
        levels.append(env.level_of(action))
        assert levels[-1] == next((n for n in range(12) if spares[n] >= 10**0.3), 11)
        observation, _, _, _, info = env.step(action)
    assert len(set(levels)) > 2


def spare_after(env, action, pair):
    """The SNR that a pair then reaches, over the one that its share needs."""
    env = copy.deepcopy(env)
    env.step(action)
    network, row = env.snapshot(), env.allocation().to_rows()[pair]
    if row["share"] == 0:
        return 0
    beta, j = network.link_gains()[pair] / network.noise_w, row["relay"]
    beta = beta[:, row["channel"]] if network.by_channel else beta
    bits = network.rate_mbps[pair] / (row["share"] * network.bandwidth_mhz[row["channel"]])
    if j is None:
        return row["source_power_w"] * beta[0] / (2**bits - 1)
    return row["source_power_w"] * min(beta[2 * j + 1], beta[0] + beta[2 * j + 2]) / (4**bits - 1)


@pytest.mark.parametrize("seed", range(60))
@with_idle_fields()
def test_on_exactly_known_links_grc_takes_what_adds_least(seed):
    price_w = [0.05, 1, 100][seed % 3]
    env = ESCCEnv(
        powered_scenario(seed), csi_delay_s=0, switch_energy_j=0, blocking_power_w=price_w
    )
    grc = make_policy("grc", env)

    def checked(observation, info):
        action, added_w = grc(observation, info), env.added_power_w()
        assert added_w[action] == pytest.approx(added_w.min(), rel=1e-6, abs=1e-6)
        return action

    play(env, checked, seed)


def test_on_a_tie_grc_takes_what_leaves_most_to_spare():
    env = ESCCEnv(power_levels_w=[0.5, 50], blocking_power_w=200, initial_pairs=9)
    grc, (observation, info), ties = make_policy("grc", env), env.reset(seed=0), 0
    for pair in range(8):
        action, added_w = grc(observation, info), env.added_power_w()
        spares = {
            a: spare_after(env, a, pair) for a in np.flatnonzero(added_w < added_w.min() + 1e-9)
        }
        assert spares[action] == pytest.approx(max(spares.values()))
        ties += len(spares) > 1
        observation, _, _, _, info = env.step(action)
    assert ties > 4


def test_tuned_beats_every_fixed_level_and_saves_charge():
    outage, batteries = (escc_env.PRESETS[name] for name in ("outage", "batteries"))
    fixed_j = [energies_j(outage, "grc", 24, level=level).mean() for level in range(5)]
    assert energies_j(outage, "tuned", 24).mean() < min(fixed_j)
    assert energies_j(batteries, "tuned").mean() < 0.97 * energies_j(batteries, "grc").mean()


def test_the_search_fits_the_spare_and_the_price_of_draining():
    small = {"initial_pairs": 4, "relays": 3, "channels": 3, "horizon_s": 8, "arrival_rate": 0.4}
    assert (
        escc_solvers.tune_priced("batteries", 64, **small, relay_battery_j=1)["drain_price_w"] > 0
    )
    assert "spare_db" not in escc_solvers.tune_priced("paper", 8, **small, margins_db=(0, 3))
    late = {"speed_m_s": 0.01, "csi_delay_s": 1, "blocking_power_w": 20}
    scenario = escc_env.Scenario(**small, **late, margins_db=(0, 1, 4), relay_battery_j=1)
    fit = fit_tuned(scenario)
    assert "for draining a relay" in fit.note
    assert "with 1 dB to spare" in fit.note
    assert Fit.from_dict(fit.to_dict()) == fit
    tuned_j, spared_j = energies_j(scenario, "tuned"), energies_j(scenario, "tuned", level=2)
    assert tuned_j.mean() < 0.6 * spared_j.mean()


def test_a_level_or_a_spare_without_levels_is_not_taken_in_silence():
    with pytest.raises(InputError, match="level: this scenario has no levels"):
        make_policy("grc", ESCCEnv(), level=1)
    with pytest.warns(UserWarning, match="spare_db: changes nothing"):
        make_policy("grc", ESCCEnv(), spare_db=6)


def test_on_late_links_a_link_that_the_cap_leaves_no_spare_does_not_look_cheap():
    """Direct needs 0.9 W, and is held at the cap of 1 W. The relay has its 6 dB for 1.2 W."""
    gains = {
        "direct_gain": [1 / 0.9],
        "source_relay_gain": [[19]],
        "relay_destination_gain": [[19]],
    }
    network = escc_env.Network(rate_mbps=[1], bandwidth_mhz=[1], **gains, noise_w=1, max_power_w=1)
    network = network.with_link_changes([0.9], gains=[2 * network.link_gains()])
    env = ESCCEnv(network, margins_db=[6], csi_delay_s=0.5, blocking_power_w=20)
    start = env.reset()
    assert env.added_power_w()[:2] == pytest.approx([1, 1.22], abs=0.01)
    assert make_policy("grc", env)(*start) == 1
