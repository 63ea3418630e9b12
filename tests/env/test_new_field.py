"""A field that is added to `fields/table.py` reaches everything else with no further edit."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import escc_env
from escc_env.catalogue import rules_row
from escc_env.description import describe
from helpers import ROOT

ADDED = """
    battery_j: Annotated[float | None, Rule("A relay's", (0, 9), "J", (needs.RELAYS,))] = None
    margins_db: Annotated[tuple[float, ...] | None, Rule("Levels", (0, 40), "dB")] = None
    mood: Annotated[Literal["calm", "keen", "wild"], Rule("A choice")] = "calm"
    sleepy: Annotated[bool, Rule("A flag")] = False
"""
USE = """
import json, warnings
import numpy as np
import escc_env
from escc_env.env import simulator_of
from escc_env.description import describe

def row(scenario):
    rules = simulator_of(escc_env.ESCCEnv(scenario)).batch.rules[0]
    return [rules[column].item() for column in ("battery_j", "mood_is_wild", "sleepy")]

def refusal(make, **fields):
    try:
        warnings.simplefilter("error")
        make(**fields)
    except (escc_env.InputError, UserWarning) as error:
        return str(error)

drawn = escc_env.Scenario(battery_j=3, margins_db=np.arange(2), mood="wild", sleepy=True)
escc_env.save_network(network := escc_env.generate(drawn), "a.json")
print(json.dumps({
    "rows": [row(drawn), row("a.json"), row("paper")],
    "replayed": describe(escc_env.load_scenario("a.json"))["margins_db"],
    "as text": escc_env.Scenario(margins_db="0,3").margins_db,
    "paper": describe(escc_env.Scenario(battery_j=np.inf)),
    "refusals": [
        refusal(escc_env.Scenario, margins_db=[3, 41]),
        refusal(network.replace, rules={"battery_j": 10}),
        refusal(escc_env.Scenario, battery_j=1, relays=0),
    ],
}))
"""


def test_a_declaration_is_all_that_a_new_rule_needs(tmp_path):
    table = shutil.copytree(ROOT / "escc_env", tmp_path / "escc_env") / "fields" / "table.py"
    table.write_text(table.read_text() + ADDED)
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=settings)
    assert json.loads(output) == {
        "rows": [[3, True, True], [3, True, True], [np.inf, False, False]],
        "replayed": [0, 1],
        "as text": [0, 3],
        "paper": describe(escc_env.Scenario())
        | {"battery_j": None, "mood": "calm", "sleepy": False},
        "refusals": [
            "margins_db[1]: must be less than or equal to 40, got 41",
            "rules.battery_j: must be less than or equal to 9, got 10",
            "battery_j: changes nothing, as it needs relays",
        ],
    }


def test_a_misspelt_column_is_an_error(monkeypatch):
    monkeypatch.setattr(rules_row, "_worked_out_for_draws", lambda scenario: {"fade": True})
    with pytest.raises(ValueError, match="fade"):
        escc_env.ESCCEnv()
