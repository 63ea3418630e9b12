"""The objective, circuits and moves in comparisons."""

import csv
from pathlib import Path

import numpy as np
import pytest

import escc_env
from escc_experiments import evaluate, sweep
from helpers import line_network


def test_circuits_are_given_apart_and_the_objective_is_named():
    rules = {"objective": "radiated", "circuit_power_w": 0.25}
    result = evaluate(["direct"], line_network(3), 1, **rules)
    document, (row,) = result.to_dict(), result.to_pandas().to_dict("records")
    assert document["objective"] == row["objective"] == "radiated"
    assert document["policies"]["direct"]["mean_circuit_energy_j"] == pytest.approx(0.75)
    assert row["energy_j"] == pytest.approx(row["radiated_energy_j"] + 0.75)
    assert all(text in str(result) for text in ("circuits (J)", " 0.75", "objective is radiated"))


def test_a_sweep_over_the_price_of_a_move_keeps_price_and_energy_apart(escc):
    scenario = ["--scenario", "mobile", "--set", "horizon_s=4", "--episodes", 2]
    swept = ["--sweep", "switch_energy_j=0,0.5", "--policies", "grc,bound", "--out", "kept"]
    free, paid = escc("compare", *scenario, *swept).out.split("switch_energy_j = 0.5")
    assert "pays for no move" in paid
    assert "pays for no move" not in free
    with Path("kept/episodes.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "grc"]
    price, moves, moves_j, transmit_j, energy_j = (
        np.array([float(row[column]) for row in rows])
        for column in (
            "switch_energy_j",
            "moved_pairs",
            "move_energy_j",
            "transmit_energy_j",
            "energy_j",
        )
    )
    assert price.tolist() == [0, 0, 0.5, 0.5]
    assert moves_j == pytest.approx(price * moves)
    assert energy_j == pytest.approx(transmit_j + moves_j)
    assert moves.all()


def test_a_sweep_of_the_price_of_moves_that_no_policy_makes_is_refused():
    with pytest.raises(escc_env.InputError, match="set review_interval_s"):
        sweep({"switch_energy_j": [0, 1]}, ["grc", "bound"], episodes=1)


@pytest.mark.parametrize(
    "settings",
    [
        "--scenario mobile --set objective=radiated --set circuit_power_w=0.1",
        "--scenario fading --set fading_time_s=none",
    ],
)
def test_a_saved_episode_brings_its_rules_and_gives_the_same_energies(settings, escc):
    drawn = [*settings.split(), "--set", "horizon_s=4", "--seed", 2]
    assert escc("generate", *drawn, "--out", "a.json").err == ""
    assert escc_env.load_network("a.json").rules["switch_energy_j"] == 1
    options = ["--policies", "online,grc,bound", "--episodes", 1, "--json"]
    first, again = (
        [p["mean_energy_j"] for p in escc("compare", *source, *options).json["policies"].values()]
        for source in (drawn, ["--scenario", "a.json"])
    )
    assert first == pytest.approx(again)
