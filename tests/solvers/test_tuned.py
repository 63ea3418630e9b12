"""`tuned`: fitted once, never on what is scored, and `grc` unless it is clearly better."""

import functools
import json
import pickle

import numpy as np
import pytest

from escc_env import ESCCEnv, ESCCVectorEnv, InputError, generate, load_scenario
from escc_env.engine.greedy import Prices
from escc_env.support import waits
from escc_solvers import TRAINING_SEEDS, make_policy, tune_priced
from escc_solvers.policies import folds
from escc_solvers.policies import tuned as fitting
from escc_solvers.policies.baselines import build_policy
from escc_solvers.policies.folds import redrawn
from escc_solvers.policies.playing import play_batched
from escc_solvers.policies.tuned import Fit, FitCache, fit_tuned
from escc_solvers.policies.tuning import Trials
from extended import any_scenario
from helpers import line_network, play, town

SCARCE = load_scenario(relays=7, channels=6, initial_pairs=14, horizon_s=3)


@pytest.fixture(autouse=True)
def tried(monkeypatch):
    """Makes fits small and forgets earlier ones. Lists the trials of each search and check."""
    made = []

    def noting(*arguments):
        made.append(Trials(*arguments))
        return made[-1]

    monkeypatch.setattr(folds, "_MOST_NETWORKS", 240)
    monkeypatch.setattr(fitting, "_FITS", FitCache())
    monkeypatch.setattr(fitting, "Trials", noting)
    return made


def spent(factory, scenario, seeds=range(300)):
    played = play_batched(factory, load_scenario(scenario), seeds)
    return np.array([episode.energy_j for episode in played])


def named(name, **options):
    return functools.partial(make_policy, name, **options)


def priced(prices):
    return named(
        "priced",
        **dict(zip(("relay_price_w", "channel_price_w", "move_price_w", "mhz_price_w"), prices)),
    )


def networks_of(*trials):
    return [generate(t.scenario, seed).replace(name=None) for t in trials for seed in t.seeds]


@pytest.mark.parametrize("scenario", [*map(any_scenario, range(12)), town], ids=lambda _: "")
def test_trials_spend_what_the_environment_does(scenario):
    prices = [Prices(0.3, 0.1, 0.2, 0.01), Prices(0.0, 0.0, 5.0)]
    outcomes = Trials(load_scenario(scenario), range(4)).outcomes(prices)["energy_j"]
    for row, found in zip(prices, outcomes):
        assert found == pytest.approx(spent(priced(row), scenario, range(4)), rel=1e-10)


def test_tune_priced_finds_its_released_prices():
    assert tune_priced("harsh", 48) == {"relay_price_w": 0.846, "channel_price_w": 0.102}
    assert [*tune_priced("mobile", 48).values()] == [0.51, 0.0254, 0.4]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"area_m": 5},
        {"objective": "radiated", "circuit_power_w": 0.01},
        {"rician_k": 3, "max_power_w": 50, "blocking_power_w": 100},
        {"speed_m_s": 20, "review_interval_s": 2, "switch_energy_j": 1},
    ],
    ids=str,
)
def test_it_is_priced_with_fitted_prices_and_beats_grc_on_test_seeds(fields, tried):
    scenario = SCARCE.replace(**fields)
    fit, energies = fit_tuned(scenario), spent(named("tuned"), scenario)
    assert energies.tolist() == spent(priced(*fit.prices), scenario).tolist()
    assert energies.mean() < 0.97 * spent(named("grc"), scenario).mean()
    env = ESCCEnv(scenario, observation="flat")
    assert play(env, make_policy("tuned", env), 7) == pytest.approx(energies[7], rel=1e-12)
    searched, checked = tried  # and so it fitted once
    assert [*searched.seeds, *checked.seeds] == [*fit.seeds]
    assert fit.seeds[0] in TRAINING_SEEDS
    assert f"{fit.prices[0].relay_w:.3g} W for a relay" in fit.note


def test_it_is_exactly_grc_where_the_search_only_fitted_noise(monkeypatch):
    scenario = load_scenario("mobile", relays=12, channels=2, initial_pairs=2, horizon_s=3)
    monkeypatch.setattr(fitting, "search_prices", lambda trials: Prices(0.5, 0.0, 0.0))
    assert spent(named("tuned"), scenario).tolist() == spent(named("grc"), scenario).tolist()
    assert "plays as grc" in fit_tuned(scenario).note


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario(initial_pairs=0, arrival_rate=0),
        load_scenario(relays=0, channels=1, horizon_s=1),
        line_network(),
        line_network(pairs=3),
        line_network().with_traffic([]),
        [generate(SCARCE, seed) for seed in range(3)],
    ],
    ids=["empty", "no choice", "one pair", "equal pairs", "no pair", "short list"],
)
def test_with_nothing_to_learn_from_it_is_grc(scenario):
    fit = fit_tuned(scenario)
    assert set(fit.prices) == {None}
    assert fit.note.startswith("tuned plays as grc")


def test_a_seed_repeats_the_fit_and_progress_ends_complete(monkeypatch):
    reports = []
    first = fit_tuned(SCARCE, 3, lambda *report: reports.append(report))
    done, due = np.transpose(reports)
    assert (np.diff(done) >= 0).all()
    assert set(due) == {done[-1]}
    monkeypatch.setattr(fitting, "_FITS", FitCache())
    assert fit_tuned(SCARCE, 3) == first
    assert not set(fit_tuned(SCARCE, 4).seeds) & set(first.seeds)
    assert (
        spent(named("tuned", seed=3), SCARCE).tolist()
        == spent(priced(*first.prices), SCARCE).tolist()
    )


@pytest.mark.parametrize("form", ["list", "function"])
def test_no_network_plays_prices_that_it_or_a_copy_helped_to_fit(form, tried, monkeypatch):
    pool = [generate(SCARCE, seed) for seed in range(30)]
    copies = [*pool, *(network.replace(name="copy") for network in pool)]
    scenario = load_scenario(copies if form == "list" else lambda rng: copies[rng.integers(60)])
    # Prices that tell the folds apart by the choices that they lead to.
    marks = [Prices(relay_w, 0.0, 0.0) for relay_w in (0.0, 0.3, 1.0, 3.0, 1e9)]
    monkeypatch.setattr(fitting, "search_prices", lambda trials: marks[len(tried) // 2])
    monkeypatch.setattr(fitting, "clearly_less", lambda prices, trials: True)
    fit = fit_tuned(scenario)
    used = [networks_of(*tried[n : n + 2]) for n in range(0, 10, 2)]
    by_mark = [spent(priced(mark), scenario, range(60)) for mark in marks]
    for seed, energy in enumerate(spent(named("tuned"), scenario, range(60))):
        network = generate(scenario, seed).replace(name=None)
        (fold,) = [n for n, networks in enumerate(used) if network not in networks]
        assert energy == by_mark[fold][seed]
    assert (len(fit.seeds) == 0) == (form == "list")


def test_a_stored_fit_plays_any_part_of_its_list_alike(tried):
    scenario = load_scenario([generate(SCARCE, seed) for seed in range(100)])
    fit, whole = fit_tuned(scenario), spent(named("tuned"), scenario, range(100))
    assert whole.mean() < 0.97 * spent(named("grc"), scenario, range(100)).mean()
    stored = Fit.from_dict(json.loads(json.dumps(fit.to_dict())))
    assert stored == fit
    factory = pickle.loads(
        pickle.dumps(functools.partial(build_policy, "tuned", options={}, fit=stored))
    )
    assert spent(factory, scenario, range(40, 70)).tolist() == whole[40:70].tolist()
    assert len(tried) == 2 * len(fit.prices)
    with pytest.raises(InputError, match="only a part"):
        spent(named("tuned"), scenario, range(40, 70))
    with pytest.raises(InputError, match="damaged"):
        Fit.from_dict(fit.to_dict() | {"cuts": []})


def test_a_changed_function_is_fitted_again_and_an_unchanged_one_is_not(tried):
    area_m = {"usual": 1000, "rare": 1000}
    first_draws = {np.random.default_rng(seed).random() for seed in folds.training_seeds(0)[:50]}

    def draw(rng):
        rare = (value := rng.random()) < 0.05 and value not in first_draws
        return generate(SCARCE, rng, area_m=area_m["rare" if rare else "usual"])

    first = fit_tuned(draw)
    make_policy("tuned", ESCCEnv(draw))
    assert fit_tuned(draw) is first
    area_m["rare"] = 5000
    assert fit_tuned(draw) != first
    area_m["usual"], count = 10, len(tried)
    make_policy("tuned", ESCCEnv(draw))
    assert len(tried) > count


@pytest.mark.parametrize("wrap", [lambda n: n, lambda n: [n, n], lambda n: lambda rng: n])
def test_a_single_network_is_fitted_on_other_episodes_of_its_own_pairs(wrap, tried):
    network = generate(SCARCE, 1)
    assert "own pairs" in fit_tuned(wrap(network)).note
    others = networks_of(*tried)
    assert len(others) > 50
    assert network not in others
    assert {rate for other in others for rate in other.rate_mbps} == set(network.rate_mbps)


@pytest.mark.parametrize("preset", ["mobile", "fading"])
@pytest.mark.parametrize("shadowing_db", [0, 4])
def test_redrawn_pairs_have_only_links_that_their_originals_had_and_keep_changing(
    preset, shadowing_db
):
    network = generate(preset, 2, relays=1, channels=2, horizon_s=6, shadowing_db=shadowing_db)

    def direct_gains(of):
        """By the pair's rate, which tells its original, and by its arrival."""
        found = {}
        for time_s in np.unique([*of.arrival_s, *range(6)]):
            here = (of.arrival_s <= time_s) & (time_s < of.departure_s)
            for pair, gains in zip(np.flatnonzero(here), of.at(time_s).link_gains()):
                found.setdefault((of.rate_mbps[pair], pair), set()).add(gains[0].sum())
        return found

    before = {rate: gains for (rate, _), gains in direct_gains(network).items()}
    own = {pair: len(gains) for (_, pair), gains in direct_gains(network).items()}
    after = direct_gains(redrawn(network, np.random.default_rng(0)))
    assert any(rate != network.rate_mbps[pair] for rate, pair in after)
    for (rate, pair), gains in after.items():
        assert gains <= before[rate]
        assert len(gains) == min(own[pair], len(before[rate]))


def test_it_follows_a_new_scenario_and_a_network_given_at_reset():
    indoors, envs = SCARCE.replace(area_m=10), ESCCVectorEnv(1, SCARCE)
    network, policy = generate(SCARCE, 5, area_m=100), make_policy("tuned", envs)

    def energy(**reset):
        step = (*envs.reset(seed=0, **reset), [False])
        while not step[2][0]:
            step = envs.step(policy(step[0]))
        return envs.totals(0).energy_j

    for scenario in (SCARCE, indoors):
        envs.scenario = scenario
        assert energy() == spent(priced(*fit_tuned(scenario).prices), scenario, [0])
    assert energy(options={"network": network}) == spent(named("tuned"), network, [0])


def test_a_slow_fit_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(waits, "QUIET_S", np.inf)
    make_policy("tuned", ESCCEnv(SCARCE), seed=1)
    monkeypatch.setattr(waits, "QUIET_S", 0)
    for _ in range(2):
        make_policy("tuned", ESCCEnv(SCARCE))
    assert capsys.readouterr().err.count("Fitting") == 1
    with pytest.raises(InputError, match="seed"):
        make_policy("tuned", ESCCEnv(), seed=-1)
