"""Tables, exports and pictures with levels of power and batteries."""

import csv

import numpy as np
import pytest

import escc_env
import escc_experiments
import escc_solvers
from escc_env.rendering.picture import draw_scene
from escc_env.rendering.scene import Health, Scene
from helpers import play

SMALL = {"initial_pairs": 4, "relays": 2, "channels": 2, "horizon_s": 4, "progress": False}


def test_outage_and_lifetime_are_in_values_tables_and_files(tmp_path):
    names = ["grc(level=0)", "max-min(spare_db=6)", "bound"]
    result = escc_experiments.evaluate(names, "outage", 3, out=tmp_path, relay_battery_j=1, **SMALL)
    env = escc_env.ESCCEnv(result.scenario)
    play(env, escc_solvers.make_policy("grc", env, level=0))
    totals = env.totals
    expected = {
        "outage_s": totals.outage_s,
        "outage_share": totals.outage_s / totals.pair_time_s,
        "lifetime_s": totals.lifetime_s,
    }
    with (tmp_path / "episodes.csv").open() as file:
        first = next(csv.DictReader(file))
    for column, value in expected.items():
        assert 0 < value < 40
        assert result.values(names[0], column)[0] == float(first[column]) == pytest.approx(value)
        assert np.isnan(result.values("bound", column)).all()
        assert f"mean_{column}" in result.to_dict()["policies"][names[1]]
    table = result.to_markdown()
    assert f"| {100 * result.values(names[0], 'outage_share').mean():.3g} [" in table
    for words in ("outage (%)", "lifetime (s)", "price of late knowledge", "stops at the horizon"):
        assert words in table


def test_a_sweep_has_no_lifetime_where_there_are_no_batteries():
    free, held = escc_experiments.sweep(
        {"relay_battery_j": [None, 0.1]}, ["grc"], "paper", 3, **SMALL
    )
    assert np.isnan(free.values("grc", "lifetime_s")).all()
    assert held.values("grc", "lifetime_s").min() < 1
    assert "lifetime (s)" in repr(held)
    assert "lifetime" not in repr(free)
    assert "outage" not in repr(held)


def test_a_picture_shows_each_charge_and_outage():
    env = escc_env.ESCCEnv("outage", relay_battery_j=2)
    policy, (observation, info) = escc_solvers.make_policy("grc", env, level=0), env.reset(seed=0)
    while env.time_s < 2.1:
        observation, _, _, _, info = env.step(policy(observation, info))
    state = env.network_state()
    scene = Scene(env.episode(), env.pair_ids(), env.allocation(), "", health=Health.of(state))
    axes = draw_scene(scene).axes[0]
    frames, gauges = ([bar.get_width() for bar in bars] for bars in axes.containers)
    assert np.divide(gauges, frames) == pytest.approx(state["relay_charge_j"] / 2)
    assert len(axes.collections[-1].get_offsets()) == state["pair_in_outage"].sum() > 0


def test_lists_of_levels_can_be_set_and_swept(escc, tmp_path):
    lists = [[0, 3], (6.5, 9), None]
    lowest = {"random": "random(level=0)"}
    points = escc_experiments.sweep(
        {"margins_db": lists}, lowest, "paper", 2, out=tmp_path, blocking_power_w=20, **SMALL
    )
    assert [point.scenario.margins_db for point in points] == [(0, 3), (6.5, 9), None]
    assert points[0].energy_j("random") == pytest.approx(points[2].energy_j("random"))
    assert points[1].energy_j("random") == pytest.approx(points[2].energy_j("random") * 10**0.65)
    command = ["compare", "--policies", "grc", "--episodes", "2", "--set", "blocking_power_w=20"]
    assert "margins_db = [0,6.5]" in escc(*command, "--sweep", "margins_db=[0,3],[0,6.5]").out
    assert "outage (%)" in escc(*command, "--set", "power_levels_w=[0.5,1]").out
