"""Sweeps over a function's own keywords, and over whole scenarios."""

import functools
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import InputError, generate, load_scenario
from escc_experiments import evaluate, sweep
from escc_experiments.running import rows

SOURCE = """import escc_env


def cell(rng, users, relays=2, widths=(20, 30)):
    network = escc_env.generate("static", rng, initial_pairs=users, relays=relays, channels=2)
    return network.replace(bandwidth_mhz=widths)
"""


def cell(rng, users, relays=2, widths=(20, 30)):
    network = generate("static", rng, initial_pairs=users, relays=relays, channels=2)
    return network.replace(bandwidth_mhz=widths)


def energies(*points):
    return [point.energy_j("grc").tolist() for point in points]


def by_hand(**keywords):
    return evaluate(["grc"], functools.partial(cell, **keywords), 3)


def test_a_name_goes_to_the_function_unless_a_field_applies():
    points = sweep({"users": [2, 4], "noise_w": [1e-10, 2e-10]}, ["grc"], cell, 3, relays=1)
    assert points[1].point == {"users": 2, "noise_w": 2e-10}
    assert energies(*points[::2]) == energies(*(by_hand(users=n, relays=1) for n in (2, 4)))
    assert energies(points[3])[0] == pytest.approx(2 * points[2].energy_j("grc"))
    listed = sweep({"widths": [[5, 5], np.array([9, 9])]}, ["grc"], load_scenario(cell, users=2), 3)
    assert [point.point["widths"] for point in listed] == ["[5,5]", "[9,9]"]
    assert energies(listed[0]) == energies(by_hand(users=2, widths=[5, 5]))


def test_keywords_reach_environments_and_tell_scenarios_apart():
    env = gymnasium.make("ESCC-v0", scenario=cell, users=3, relays=4).unwrapped
    env = pickle.loads(pickle.dumps(env))
    env.reset(seed=7)
    assert (env.episode().n_pairs, env.scenario.relays) == (3, 4)
    assert generate(cell, 7, users=3, relays=4) == env.episode()

    def rare(rng, users):
        return cell(rng, 2 if rng.bit_generator.seed_seq.entropy == 0 else users)

    assert load_scenario(rare, users=3) == load_scenario(rare, users=3)
    assert load_scenario(rare, users=3) != load_scenario(rare, users=4)


def test_a_name_that_cannot_be_used_is_named():
    for fields, scenario, cause in [
        ({"user": [1]}, cell, "keyword of cell, 'user'; did you mean 'users'"),
        ({"zzz": [1]}, cell, "known: users, relays, widths, .*noise_w"),
        ({"users": [1], "channels": [2]}, cell, "channels: does not apply"),
        ({"users": [2, -1]}, cell, "for seed 0 and users=-1, cell raised"),
        ({"users": [1]}, "paper", "unknown field 'users'"),
        ({"seed": [1]}, lambda rng, seed: cell(rng, 1), "is a column of the results"),
        ({"scenario": ["paper"]}, "harsh", "is swept, so give no other"),
        ({"scenario": [load_scenario(relays=1)]}, "paper", "a dict that gives each value a name"),
    ]:
        with pytest.raises(InputError, match=cause):
            sweep(fields, ["grc"], scenario, 1)


def test_a_function_gets_its_keyword_though_a_field_has_that_name():
    def mine(rng, noise_w=1):
        return cell(rng, noise_w)

    by_field, by_keyword = (
        [point.energy_j("grc").tolist() for point in sweep(fields, ["grc"], function, 2)]
        for fields, function in (({"noise_w": [1, 3]}, mine), ({"users": [1, 3]}, cell))
    )
    assert by_field == by_keyword


def test_whole_scenarios_are_swept_beside_fields():
    own = {"few": load_scenario(cell, users=2), "listed": [generate("static", 0)]}
    points = sweep({"noise_w": [1e-10, 1e-9], "scenario": own}, ["grc"], episodes=3)
    assert [point.point["scenario"] for point in points] == ["few", "listed"] * 2
    assert energies(points[0]) == energies(by_hand(users=2))
    assert [point.scenario.noise_w for point in points] == [1e-10, 1e-10, 1e-9, 1e-9]

    def town(rng):
        return cell(rng, 2)

    points = sweep({"scenario": ["static", escc_env.PRESETS["paper"], town]}, ["grc"], episodes=3)
    assert [point.point["scenario"] for point in points] == ["static", "paper", "town"]
    assert energies(points[0]) == energies(evaluate(["grc"], "static", 3))


@pytest.mark.parametrize(
    ("options", "first", "then"),
    [
        (["--scenario", "mine.py:cell"], "users=4", "users=2,4"),
        (["--set", "noise_w=1e-10"], "scenario=static", "scenario=paper,static"),
    ],
)
def test_the_command_sweeps_them_and_resumes(options, first, then, escc, monkeypatch):
    Path("mine.py").write_text(SOURCE)
    command = ["compare", "--policies", "grc", "--episodes", 3, "--out", "out", "--json", *options]
    command.append("--resume")
    (before,) = escc(*command, "--sweep", first).json["results"]
    play, played = rows.play_episodes, []
    monkeypatch.setattr(rows, "play_episodes", lambda *a: played.append(a) or play(*a))
    new, old = escc(*command, "--sweep", then).json["results"]
    assert (len(played), json.dumps(old)) == (1, json.dumps(before))
    assert new["policies"]["grc"]["energy_j"] != old["policies"]["grc"]["energy_j"]


def test_workers_play_each_points_own_networks(escc):
    Path("mine.py").write_text(SOURCE)
    command = ["compare", "--scenario", "mine.py:cell", "--sweep", "users=2,4", "--jobs", 2]
    found = escc(*command, "--set", "widths=[5,9]", "--policies", "grc", "--episodes", 3, "--json")
    expected = energies(*(by_hand(users=n, widths=(5, 9)) for n in (2, 4)))
    assert [result["policies"]["grc"]["energy_j"] for result in found.json["results"]] == expected
