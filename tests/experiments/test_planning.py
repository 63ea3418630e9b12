"""Planners and the bound in comparisons."""

import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import ESCCEnv, InputError
from escc_experiments import batched, evaluate, sweep
from escc_experiments.reports import pictures
from escc_experiments.reports.outputs import comparison_figure, sweep_figure
from helpers import play

SMALL = escc_env.load_scenario(initial_pairs=4, relays=2, channels=2, horizon_s=4)
PEEK = "hindsight(effort=0.01)"


def peeking(env):
    return escc_solvers.make_policy("hindsight", env, effort=0.01)


def bound_of(scenario, seed):
    env = ESCCEnv(scenario)
    env.reset(seed=seed)
    return escc_solvers.bound_j(env)


def test_the_bounds_row_holds_each_episodes_bound_and_nothing_else():
    result = evaluate(["grc", "bound"], SMALL, 35, seed=3)
    expected = [bound_of(SMALL, seed) for seed in range(3, 38)]
    assert result.energy_j("bound").tolist() == result.bound_j.tolist() == expected
    assert result.excess("grc").value == pytest.approx(
        sum(result.energy_j("grc")) / sum(expected) - 1
    )
    frame = result.to_pandas().query("kind == 'bound'").dropna(axis=1, how="all")
    assert list(frame) == ["policy", "seed", "energy_j", "bound_j", "kind"]
    assert np.isnan(result.values("bound", "move_energy_j")).all()
    assert "bound (lower bound)" in str(result)


def test_each_episode_takes_the_tighter_of_two_bounds():
    result = evaluate(["optimal", "bound"], SMALL, 2)
    rows = {
        name: [row | {"bound_j": joules} for row, joules in zip(result.rows[name], bounds)]
        for name, bounds in {"optimal": [1, 4], "bound": [3, 2]}.items()
    }
    result = dataclasses.replace(result, rows=rows)
    assert result.bound_j.tolist() == [3, 4]
    assert result.excess("optimal", "bound").value == pytest.approx(
        sum(result.energy_j("optimal")) / 7 - 1
    )


def test_a_policy_labelled_bound_is_not_taken_for_the_bound():
    alone = evaluate({"bound": "online", "other": "direct"}, SMALL, 3)
    assert (alone.bound_j, alone.kind("bound")) == (None, "policy")
    assert "proven" not in comparison_figure(alone).axes[1].get_xlabel()
    both = evaluate({"bound": "online", "floor": "bound"}, SMALL, 3)
    assert both.excess("bound") == both.excess("bound", both.reference)
    assert both.excess("bound").value > both.excess("bound", "bound").value == 0
    assert "over the proven bound is paired" in both.to_dict()["notes"][0]


@pytest.mark.parametrize("spec", [PEEK, peeking, batched(peeking)], ids=["name", "own", "batch"])
def test_a_clairvoyant_is_labelled_in_every_form_also_when_resumed(spec, tmp_path):
    for _ in range(1 + (spec == PEEK)):
        result = evaluate({"mine": spec, "hindsight": "grc"}, SMALL, 2, out=tmp_path)
    for text in (str(result), result.to_markdown(), result.to_latex(), result._repr_html_()):
        assert "mine (clairvoyant)" in text
        assert "hindsight (" not in text
    kinds = {"mine": "clairvoyant", "hindsight": "policy"}
    with (tmp_path / "episodes.csv").open() as file:
        assert {row["policy"]: row["kind"] for row in csv.DictReader(file)} == kinds
    assert dict(result.to_pandas()[["policy", "kind"]].to_numpy()) == kinds
    (document,) = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert {name: policy["kind"] for name, policy in document["policies"].items()} == kinds
    assert comparison_figure(result).axes[0].get_yticklabels()[0].get_text() == "mine (clairvoyant)"


def test_a_sweeps_legend_and_an_animations_titles_mark_a_clairvoyant(escc, monkeypatch):
    points = sweep({"relays": [1, 2]}, {"mine": PEEK, "floor": "bound"}, SMALL, 1)
    legend = sweep_figure(points).axes[0].get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["mine (clairvoyant)", "floor (lower bound)"]
    titles, blank = [], np.zeros((2, 2, 3), np.uint8)
    monkeypatch.setattr(pictures, "as_pixels", lambda scene: titles.append(scene.title) or blank)
    Path("own.py").write_text(
        "import escc_experiments, escc_solvers\n"
        "@escc_experiments.batched\n"
        "def make(envs): return escc_solvers.make_policy('hindsight', envs, effort=0.01)"
    )
    for policy in (PEEK, "own:make"):
        assert escc("render", "--policy", policy, "--out", "a.gif", "--pictures", 2).code == 0
    assert ["(clairvoyant)" in title for title in titles] == [True] * 4


def test_options_reach_the_policy_and_a_folder_tells_them_apart(escc):
    escc_env.save_network(escc_env.generate("paper", 1), "a.json")
    env, spent = ESCCEnv("a.json"), set()
    for stay_s in (0.1, 100):
        Path("draws.toml").write_text(f"mean_stay_s = {stay_s}")
        spec = "lookahead(effort=0.05, scenario=draws.toml)"
        command = ["--scenario", "a.json", "--policies", f"grc,{spec}", "--out", "kept", "--json"]
        (energy_j,) = escc("compare", *command).json["policies"][spec]["energy_j"]
        policy = escc_solvers.make_policy("lookahead", env, effort=0.05, scenario="draws.toml")
        assert energy_j == pytest.approx(play(env, policy))
        spent.add(energy_j)
    assert len(spent) == 2


def test_lookahead_on_replayed_episodes_is_refused_before_anything_is_played(tmp_path):
    network = escc_env.generate(SMALL)
    for scenario in (network, [network], lambda rng: network):
        with pytest.raises(InputError, match=r"replayed.*draws episodes like them"):
            evaluate(["grc", "lookahead"], scenario, out=tmp_path / "kept")
    assert not (tmp_path / "kept").exists()
