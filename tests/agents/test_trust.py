"""`general` corrects `tuned` only as far as that helps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib.common.wrappers import ActionMasker

from escc_agents import general, load_agent
from escc_agents.agent import GENERAL
from escc_agents.general import General, fit_general
from escc_agents.weights import load_weights
from escc_env import ESCCEnv, InputError, generate, load_scenario
from escc_env.engine.greedy import Prices
from escc_experiments import evaluate
from escc_experiments.running import rows
from escc_solvers import VALIDATION_SEEDS, make_policy
from escc_solvers.policies.tuned import FitCache
from extended import any_scenario, powered_scenario
from helpers import BARE, TRAINED, play

WEIGHTS = load_weights(GENERAL)
SMALL = load_scenario(relays=4, channels=4, initial_pairs=8, horizon_s=3)
LISTED = [generate(SMALL, seed) for seed in range(60)]


def drawn(rng):
    return generate(SMALL, rng)


@pytest.fixture
def fresh(monkeypatch):
    """Forgets earlier fits of the trust, and gives the next ones more episodes."""
    monkeypatch.setattr(general, "_FITS", FitCache())
    monkeypatch.setattr(general, "_WORK", 1_500_000)


@pytest.mark.parametrize("seed", range(24))
def test_it_takes_the_least_mix_of_the_exact_and_the_learned_costs(seed):
    scenario = powered_scenario(seed).replace(csi_delay_s=0) if seed % 2 else any_scenario(seed)
    env, trust = ESCCEnv(scenario, observation="compact"), (0.1, 0.5, 0.9)[seed % 3]
    mixed = General(WEIGHTS, env, "", lambda _: (Prices(0.3, 0.0, 0.2), trust))
    relayed = [env.decode(action)[1] is not None for action in range(env.action_space.n)]

    def checked(observation, info):
        stay = info.get("current_action", -1)
        stays = [stay >= 0 and env.decode(a) == env.decode(stay) for a in range(len(relayed))]
        rule_w = env.added_power_w() + 0.3 * np.array(relayed) - 0.2 * np.array(stays)
        learned_w = mixed.network.costs_w(mixed.network.as_batch(observation))[0]
        costs_w, action = (1 - trust) * rule_w + trust * learned_w, mixed(observation, info)
        assert costs_w[action] == pytest.approx(costs_w.min(), rel=1e-6, abs=1e-6)
        return action

    play(env, checked, seed)


def test_draining_counts_at_its_whole_price_whatever_the_trust():
    env, prices = ESCCEnv("batteries"), Prices(0.0, 0.0, 0.0, drain_w=0.5)
    mixed = General(WEIGHTS, env, "", lambda _: (prices, 0.75))
    mixed.network.costs_w = lambda _: env.added_power_w()[None]  # a network with nothing to add
    priced = make_policy("priced", env, relay_price_w=0, channel_price_w=0, drain_price_w=0.5)
    assert play(env, mixed) == pytest.approx(play(env, priced))
    assert play(env, mixed) != pytest.approx(play(env, make_policy("grc", env)))


@pytest.mark.parametrize("scenario", [SMALL, load_scenario("outage", relays=2, horizon_s=3)])
def test_a_trust_of_0_is_tuned_and_of_1_the_bare_network(scenario):
    nearly = "general(trust=0.999999)"
    result = evaluate({n: n for n in ("tuned", "general(trust=0)", BARE, nearly)}, scenario, 8)
    assert result.energy_j("general(trust=0)").tolist() == result.energy_j("tuned").tolist()
    assert result.energy_j(nearly) == pytest.approx(result.energy_j(BARE))
    assert result.energy_j(BARE).tolist() != result.energy_j("tuned").tolist()
    assert "fit" not in result.terms[BARE]


@pytest.mark.parametrize("scenario", [SMALL, drawn, LISTED, LISTED[0]], ids=lambda _: "")
def test_it_scores_as_in_a_loop_and_says_what_it_fitted_on(scenario):
    result, env = evaluate({"mine": "general"}, scenario, 12), ESCCEnv(scenario)
    policy = load_agent("general", env)
    assert result.energy_j("mine") == pytest.approx([play(env, policy, n) for n in range(12)])
    assert any(n.startswith("Policy mine ") and "fitted on" in n for n in result.to_dict()["notes"])


def test_it_beats_tuned_where_the_network_helps(fresh):
    result = evaluate(["tuned", "general"], "static", 1000, VALIDATION_SEEDS[0])
    assert result.excess("general", "tuned").high < 0
    assert f"a trust of {result.terms['general']['fit']['trusts'][0]:g}" in " ".join(
        str(result).split()
    )


def test_it_plays_as_tuned_where_the_network_harms(fresh, monkeypatch):
    arrays = WEIGHTS.arrays | {"option_price": 30 * abs(WEIGHTS.arrays["option_price"])[::-1]}
    arrays["channel_terms"] = -30 * arrays["channel_terms"]
    monkeypatch.setattr(general, "load_weights", lambda _: WEIGHTS._replace(arrays=arrays))
    env = ESCCEnv(SMALL)
    assert fit_general(SMALL).trusts == (0,)
    assert play(env, load_agent("general", env)) == play(env, make_policy("tuned", env))
    assert play(env, load_agent("general", env, trust=0.5)) > play(env, make_policy("tuned", env))


def test_no_network_of_a_list_is_scored_with_a_trust_that_it_helped_to_fit(fresh, monkeypatch):
    used, search = [], general._search  # noqa: SLF001

    def noting(weights, plan, fold, *rest):
        used.append({*fold.searched, *fold.checked})
        search(weights, plan, fold, *rest)
        return len(used) / 10

    monkeypatch.setattr(general, "_search", noting)
    fit, env = fit_general(LISTED), ESCCEnv(LISTED)
    for seed in range(len(LISTED)):
        env.reset(seed=seed)
        trust = fit.with_trust(general.simulator_of(env).entry(0))[-1]
        assert seed not in used[round(10 * trust) - 1]


def test_a_fit_repeats_by_seed_reports_progress_and_is_stored(monkeypatch, tmp_path):
    reports, first = [], fit_general(SMALL, 3)
    monkeypatch.setattr(general, "_FITS", FitCache())
    assert fit_general(SMALL, 3, lambda *report: reports.append(report)) == first
    assert reports[-1][0] == reports[-1][1] > reports[0][0]
    assert first.seeds != fit_general(SMALL, 4).seeds
    before = evaluate(["general(seed=3)"], SMALL, 2, out=tmp_path)
    monkeypatch.setattr(rows, "fit_general", lambda *_, **__: pytest.fail("fitted again"))
    after = evaluate(["general(seed=3)"], SMALL, 3, out=tmp_path)
    assert after.rows["general(seed=3)"][:2] == before.rows["general(seed=3)"]
    (stored,) = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert stored["policies"]["general(seed=3)"]["fit"] == first.to_dict()


def test_it_is_not_scored_on_the_seeds_of_its_fit():
    with pytest.raises(InputError, match=r"general is fitted on .* cannot be scored on them"):
        evaluate(["general"], SMALL, 2, fit_general(SMALL).seeds[-1])


@pytest.mark.parametrize("trust", [0, 0.5])
def test_it_obeys_a_wrappers_mask(trust):
    env = ActionMasker(ESCCEnv(SMALL), lambda env: np.arange(21) % 5 == 0)  # no relays
    policy, actions = load_agent("general", env, trust=trust), []
    play(env, lambda *seen: actions.append(policy(*seen)) or actions[-1])
    assert {action % 5 for action in actions} == {0}


def test_a_shipped_name_wins_over_a_folder(escc):
    Path("general").mkdir()
    shutil.copy(TRAINED, "general/agent.npz")
    policies = {"name": "general", "path": Path("general"), "text": "./general", "own": TRAINED}
    name, *own = (evaluate(policies, SMALL, 4).energy_j(label).tolist() for label in policies)
    assert name != own[0] == own[1] == own[2]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("pretrained", "name general in its place"),
        ("priced", "name tuned in its place"),
        ("general(trust=2)", "trust: must be"),
        ("general(effort=2)", "unknown option of general"),
    ],
)
def test_a_name_that_cannot_play_says_what_to_do(spec, cause):
    with pytest.raises(InputError, match=cause):
        evaluate([spec], SMALL, 1)
