import csv
import json
import threading

import numpy as np
import pytest
from scipy import stats

import escc_env
from escc_env import InputError
from escc_experiments import evaluate, intervals, sweep
from escc_solvers import make_policy
from helpers import ENERGIES, REFERENCE, line_network, play

PLAYED = []


def first_legal(env):
    def policy(observation, info):
        PLAYED.append(env.unwrapped.episode_seed)
        return info["action_mask"].argmax()

    return policy


def test_online_plays_under_the_scenarios_sharing_rule():
    path, expected = REFERENCE / "episode-2.json", ENERGIES["episode-2.json"]
    result = evaluate(["online", "grc", "optimal"], path, episodes=1)
    for policy in ("grc", "optimal"):
        assert result.energy_j(policy) == pytest.approx([expected[policy]], rel=1e-5)
    assert result.excess("grc").value == pytest.approx(463.677598 / 241.164949 - 1, rel=1e-5)
    env = escc_env.ESCCEnv(path)
    assert result.energy_j("online") == pytest.approx([play(env, make_policy("online", env))])
    assert result.energy_j("online")[0] < 0.99 * expected["online"]
    papers = evaluate(["online"], path, episodes=1, time_sharing="paper")
    assert papers.energy_j("online") == pytest.approx([expected["online"]], rel=1e-5)


def test_every_policy_meets_the_same_episodes_and_stays_above_the_bound():
    result = evaluate(["random", "grc", "tuned", "general", "optimal"], "harsh", 3, seed=11)
    for policy in result.rows:
        assert (result.energy_j(policy) >= result.bound_j).all()
    assert (
        evaluate(["random"], "harsh", 1, seed=13).energy_j("random") == result.energy_j("random")[2]
    )
    assert result.values("optimal", "reconfigurations").all()
    assert result.values("grc", "blocked_share").any()
    assert result.cut_short == 0 or "cut short" in str(result)


def test_intervals_agree_with_the_normal_theory_and_are_paired():
    values = np.random.default_rng(0).normal(10, 2, 400)
    half_width = stats.norm.ppf(0.975) * stats.sem(values)
    expected = values.mean() + np.array([0, -half_width, half_width])
    assert intervals.mean(values) == pytest.approx(expected, abs=0.02)
    assert intervals.ratio(1.1 * values, values, -1) == pytest.approx([0.1] * 3)
    assert np.isnan(intervals.mean(values[:1])[1:]).all()


def test_a_resumed_run_does_only_what_is_missing(tmp_path):
    policies = {"=mine": first_legal, "grc": "grc"}
    sweep({"relays": [0, 2]}, policies, episodes=20, out=tmp_path)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('["cut sho')
    PLAYED.clear()
    resumed = sweep({"relays": [0, 2]}, policies, episodes=21, out=tmp_path, resume=True)
    assert set(PLAYED) == {20}
    fresh = evaluate(policies, episodes=21, relays=2)
    assert (resumed[1].energy_j("=mine") == fresh.energy_j("=mine")).all()
    rows = list(csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines()))
    assert len({(row["relays"], row["policy"], row["seed"]) for row in rows}) == len(rows) == 84
    assert (rows[42]["policy"], float(rows[42]["energy_j"])) == (
        "'=mine",
        fresh.energy_j("=mine")[0],
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["results"][1]["policies"]["grc"]["energy_j"] == fresh.energy_j("grc").tolist()
    assert summary["versions"]["numpy"] == np.__version__
    assert (tmp_path / "energy.pdf").read_bytes().startswith(b"%PDF")


def test_policies_that_look_alike_keep_their_own_results():
    class Fixed:
        def __init__(self, action):
            self.action, self.lock = action, threading.Lock()  # cannot be pickled

        def __call__(self, env):
            return lambda *_: self.action

    result = evaluate({"a": Fixed(0), "b": Fixed(11)}, episodes=2)
    assert (result.energy_j("a") != result.energy_j("b")).all()


ACTION = 0


def reads_a_global(env):
    return lambda *_: ACTION


def test_changed_globals_and_swept_files_are_noticed(tmp_path, monkeypatch):
    energies = set()
    for action, seed in ((0, 1), (11, 1), (11, 2)):
        monkeypatch.setitem(globals(), "ACTION", action)
        escc_env.save_network(escc_env.generate("paper", seed), tmp_path / "a.json")
        fields = {"network": [str(tmp_path / "a.json")]}
        (result,) = sweep(fields, {"mine": reads_a_global}, episodes=1, out=tmp_path / "out")
        energies.add(result.energy_j("mine")[0])
    assert len(energies) == 3


def test_a_changed_policy_is_not_mixed_with_its_old_results(tmp_path):
    def always(action):
        return lambda env: lambda *_: action

    energies = [
        evaluate({r"$\bad{$": always(a)}, episodes=2, out=tmp_path).energy_j(r"$\bad{$")
        for a in (0, 11)
    ]
    assert (energies[0] != energies[1]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"relays": 3}, "scenario.relays was 10, and is now 3"),
        ({"seed": 1}, "seed was 0"),
        ({"time_sharing": "paper"}, "time_sharing was"),
    ],
)
def test_results_of_other_settings_are_refused_and_kept(change, cause, tmp_path):
    evaluate(["online"], episodes=2, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    with pytest.raises(InputError, match=cause):
        evaluate(["online"], episodes=2, out=tmp_path, **change)
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before


@pytest.mark.parametrize("name", ["summary.json", "settings.json"])
def test_unrelated_files_are_never_overwritten(name, tmp_path):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(InputError, match=name):
        evaluate(["grc"], episodes=1, out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, '{"mine": 1}')]


def test_two_runs_cannot_share_a_folder(tmp_path):
    def intruder(env):
        evaluate(["grc"], episodes=1, out=tmp_path)

    with pytest.raises(InputError, match="another run is using it"):
        evaluate({"intruder": intruder}, episodes=1, out=tmp_path)


def test_a_policy_that_raises_is_reported_with_its_seed_and_the_rest_is_kept(tmp_path):
    def fragile(env):
        return lambda *_: 1 // (env.unwrapped.episode_seed - 6) * 0

    with pytest.warns(UserWarning, match="'fragile' failed on seed 6: ZeroDivisionError"):
        result = evaluate({"fragile": fragile, "grc": "grc"}, episodes=3, seed=5, out=tmp_path)
    assert [failure[:2] for failure in result.failures] == [("fragile", 6)]
    assert np.isnan(result.energy_j("fragile")).tolist() == [False, True, False]
    rows = list(csv.DictReader((tmp_path / "episodes.csv").read_text().splitlines()))
    assert [bool(row["energy_j"]) for row in rows] == [not row["error"] for row in rows]
    assert [row["error"][:4] for row in rows] == ["", "Zero", "", "", "", ""]
    assert "fragile failed 1 of 3 episodes" in str(result)


def test_episodes_without_energy_give_valid_json():
    result = evaluate(["grc", "optimal"], "static", episodes=2, initial_pairs=0)
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["policies"]["grc"]["excess"]
        is None
    )


def test_a_hundred_episodes_are_the_default():
    assert (
        len(evaluate(["grc"], "static").seeds)
        == len(evaluate(["grc"], line_network()).seeds)
        == 100
    )
