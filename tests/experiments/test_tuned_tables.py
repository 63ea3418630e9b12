"""`tuned` in a comparison, and what a table says of prices."""

import json

import pytest

import escc_env
from escc_env import ESCCEnv, InputError
from escc_experiments import evaluate, sweep
from escc_experiments.running import rows
from escc_solvers import make_policy
from escc_solvers.policies.tuned import fit_tuned
from helpers import play

SCENARIO = escc_env.load_scenario(relays=2, channels=2, initial_pairs=4, horizon_s=2)
LISTED = [escc_env.generate(SCENARIO, seed) for seed in range(60)]


def drawn(rng):
    return escc_env.generate(SCENARIO, rng)


def notes(result, word):
    return [note for note in result.to_dict()["notes"] if word in note]


@pytest.mark.parametrize("scenario", [SCENARIO, drawn, LISTED, LISTED[0]])
def test_it_scores_as_in_a_loop_and_says_what_it_fitted_on(scenario):
    result, env = evaluate({"mine": "tuned"}, scenario, 20), ESCCEnv(scenario)
    policy = make_policy("tuned", env)
    assert result.energy_j("mine").tolist() == pytest.approx(
        [play(env, policy, seed) for seed in range(20)]
    )
    assert notes(result, "fitted on")[0].startswith("Policy mine ")


def test_each_points_fit_is_made_once_and_stored(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(rows, "fit_tuned", lambda *a, **k: calls.append(a) or fit_tuned(*a, **k))
    first, again = (
        sweep({"relays": [1, 2]}, {"a": "tuned", "b": "tuned"}, SCENARIO, episodes, out=tmp_path)
        for episodes in (3, 4)
    )
    assert [scenario.relays for scenario, *_ in calls] == [1, 2]
    assert again[1].rows["a"][:3] == first[1].rows["a"]
    stored = json.loads((tmp_path / "summary.json").read_text())["results"][1]["policies"]["a"]
    assert stored["fit"] == fit_tuned(SCENARIO).to_dict()


def test_it_is_not_scored_on_the_seeds_of_its_fit():
    with pytest.raises(InputError, match="cannot be scored on them"):
        evaluate(["tuned"], SCENARIO, 2, fit_tuned(SCENARIO).seeds[-1])


@pytest.mark.slow
def test_workers_play_the_callers_fit():
    serial, spread = (evaluate(["tuned"], LISTED, jobs=jobs).energy_j("tuned") for jobs in (1, 2))
    assert serial.tolist() == spread.tolist()
