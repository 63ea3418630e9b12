"""The baselines, for pairs that choose together."""

import functools
import json

import numpy as np
import pytest

from escc_env import ESCCEnv, InputError, TeamEnv, load_scenario
from escc_env.engine.greedy import Prices
from escc_experiments import batched, evaluate
from escc_solvers import VALIDATION_SEEDS, make_policy, team_policy, tune_priced
from escc_solvers.policies import folds
from escc_solvers.policies import tuned as fitting
from escc_solvers.policies.playing import play_batched
from escc_solvers.policies.tuned import FitCache
from escc_solvers.policies.tuning import Trials
from extended import extended_scenario, powered_scenario
from helpers import line_network, play, unfitted
from warned import with_idle_fields

SMALL = load_scenario("team", initial_pairs=5, relays=3, channels=4, horizon_s=8)


def spent(name, scenario, seeds=range(8), **options):
    played = play_batched(functools.partial(unfitted, name, **options), scenario, seeds)
    return np.array([episode.energy_j for episode in played])


@pytest.mark.parametrize("seed", range(16))
def test_grc_together_is_a_team_of_greedy_agents(seed):
    with with_idle_fields():
        fields = {"observation": "compact", "admission_control": False, "switch_energy_j": 0}
        scenario = extended_scenario(seed).replace(review_interval_s=1, **fields)
    team = TeamEnv(scenario, actions="full", reward="energy")
    expected = [play(team, lambda *_: team.added_power_w().argmin(1), n)[0] for n in range(3)]
    assert spent("grc", scenario, range(3), together=True) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(14))
def test_every_rule_plays_alike_singly_and_in_a_batch(seed):
    name = ("random", "direct", "online", "max-min", "grc", "priced", "priced")[seed % 7]
    scenario = powered_scenario(seed).replace(review_interval_s=1, initial_pairs=5)
    env = ESCCEnv(scenario)
    policy = unfitted(name, env, together=True)

    def asked_twice(*seen):
        action = policy(*seen)
        assert policy(*seen) == action
        return action

    singly = [play(env, asked_twice, n) for n in (0, 0, 1)]
    assert singly == pytest.approx(spent(name, scenario, [0, 0, 1], together=True), rel=1e-12)


def test_holding_back_moves_that_part_of_the_pairs():
    """Each of 400 pairs would leave the narrow channel."""
    network = line_network(400, 0, 2, bandwidth_mhz=[20, 40], rate_mbps=[0.01] * 400, horizon_s=2)
    env = ESCCEnv(network, review_interval_s=1)
    prices = {"relay_price_w": 0, "channel_price_w": 0, "move_price_w": 0}
    policy = make_policy("priced", env, together=True, hold_chance=0.3, **prices)
    play(env, lambda seen, info: policy(seen, info) if info["time_s"] else 0)
    assert env.totals.moved_pairs == pytest.approx(0.7 * 400, abs=3 * (0.21 * 400) ** 0.5)


def test_trials_spend_what_the_environment_does():
    found = Trials(SMALL, range(8), together=True).outcomes(
        [Prices(0.3, 0.1, 0.2, hold_chance=0.4)]
    )
    prices = {"relay_price_w": 0.3, "channel_price_w": 0.1, "move_price_w": 0.2}
    expected = spent("priced", SMALL, together=True, hold_chance=0.4, **prices)
    assert found["energy_j"][0] == pytest.approx(expected, rel=1e-10)


def test_pairs_herd_and_prices_that_are_fitted_for_it_help(monkeypatch, tmp_path):
    monkeypatch.setattr(folds, "_WORK", 1_000_000)
    monkeypatch.setattr(fitting, "_FITS", FitCache())
    policies = {
        "herd": "grc(together=true)",
        "in turn": "grc(together=false)",
        "tuned": "tuned(together=true)",
        "tuned in turn": "tuned(together=false)",
        "mine": batched(lambda envs: team_policy(lambda seen: np.zeros(seen.shape[:2], int), envs)),
        "bound": "bound",
    }
    result = evaluate(policies, SMALL, 100, VALIDATION_SEEDS[0], out=tmp_path)
    assert not result.failures
    assert max(result.excess(name, "herd").high for name in ("in turn", "tuned")) < 0
    assert "holds back from a move" in result.terms["tuned"]["fit"]["note"]
    assert result.terms["tuned"]["fit"] != result.terms["tuned in turn"]["fit"]
    by_name = spent("tuned", SMALL, VALIDATION_SEEDS[:100], together=True)
    assert by_name == pytest.approx(result.energy_j("tuned"))


def test_a_fit_keeps_its_chance_of_holding_back():
    fit = fitting.Fit((Prices(0.1, 0.2, 0.3, hold_chance=0.45),), (), range(3), "")
    assert fitting.Fit.from_dict(json.loads(json.dumps(fit.to_dict()))) == fit
    assert make_policy("priced", ESCCEnv(SMALL), **tune_priced(SMALL, 4, together=True))


def test_together_is_refused_or_warned_of_where_it_cannot_apply():
    env = ESCCEnv(SMALL)
    for name, options, cause in [
        ("lookahead", {"together": True}, "unknown option of lookahead"),
        ("grc", {"together": "yes"}, "together: must be true or false"),
        ("priced", {"hold_chance": 0.5, "move_price_w": 0}, "hold_chance: needs together"),
        ("priced", {"hold_chance": 2, "move_price_w": 0, "together": True}, "hold_chance: must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            unfitted(name, env, **options)
    with pytest.warns(UserWarning, match="together: changes nothing"):
        make_policy("grc", ESCCEnv(), together=True)
    with pytest.raises(InputError, match=r"act: actions: must be whole numbers of shape \(1, 5\)"):
        play(env, team_policy(lambda seen: [0], env))
