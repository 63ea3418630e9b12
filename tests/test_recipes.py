"""The recipes of docs/architecture.md work as they stand, and the actions have one owner."""

import re
import shutil

import numpy as np
import pytest

import escc_env
import helpers
import uncompiled
from helpers import ROOT


def recipe(title):
    """Each file's lines before and after."""
    guide = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    diff = re.search(rf'^```diff title="{title}"\n(.*?)^```', guide, re.M | re.S)[1]
    edits = []
    for part in diff.split("--- ")[1:]:
        name, *lines = part.splitlines(True)
        sides = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
        edits.append((name.strip(), *sides))
    return edits


def edited(folder, edits):
    shutil.copytree(ROOT / "escc_env", folder / "escc_env")
    assert len({name for name, _, _ in edits}) <= 5
    for name, old, new in edits:
        text = (folder / name).read_text(encoding="utf-8")
        assert text.count(old) == 1, old
        (folder / name).write_text(text.replace(old, new), encoding="utf-8")
    return folder


def assert_all_agree(found):
    assert found["energies"] == pytest.approx(dict.fromkeys(found["energies"], found["return"]))
    assert len(found["energies"]) >= 8
    assert found["bound"] <= found["return"]


def test_a_new_rule_reaches_every_part(tmp_path):
    found = uncompiled.run("accounts", edited(tmp_path, recipe("handover_gain")), handover_gain=1)
    assert_all_agree(found)
    # No handover saves all of the power.
    never, usual = (uncompiled.energy(uncompiled.BUSY, "grc", handover=h) for h in (False, True))
    assert found["return"] == pytest.approx(never)
    assert never != pytest.approx(usual)


def test_a_new_term_reaches_every_part(tmp_path, monkeypatch):
    folder = edited(tmp_path, recipe("listening_power_w"))
    found = uncompiled.run("accounts", folder, listening_power_w=0.25)
    assert_all_agree(found)
    assert found["relay_s"] > 1
    for place in ("totals", "info", "csv"):
        assert found[place]["listening_energy_j"] == pytest.approx(0.25 * found["relay_s"])
    assert "listening (J)" in found["table"]
    assert "Energy includes listening, at 0.25 W a relay." in found["table"]

    found = uncompiled.run("costs", folder, listening_power_w=0.05)
    relayed = sum(row["relay"] is not None for row in found["rows"])
    sent_w = sum(row["source_power_w"] + row["relay_power_w"] for row in found["rows"])
    assert relayed > 0
    assert [*found["grc"], found["static grc"]] == pytest.approx([sent_w + 0.05 * relayed] * 5)
    assert found["optimal"] == pytest.approx([found["optimal"][0]] * 3, rel=2e-6)
    network = escc_env.generate("static", 4, initial_pairs=3, relays=2, channels=2)
    power = helpers.least_power
    monkeypatch.setattr(helpers, "least_power", lambda *a: power(*a) + 0.05 * (a[2] is not None))
    assert found["frames"] == pytest.approx([helpers.brute_force(network, 4)] * 2, rel=2e-6)


def test_a_new_feature_is_shown_copied_and_measured_and_refused_where_it_is_unknown(tmp_path):
    found = uncompiled.run("wear", edited(tmp_path, recipe("wear")))
    assert all(found["agree"])
    assert max(found["used_s"]) > 1
    assert found["measured"] == pytest.approx([max(found["used_s"])] * 2)
    assert np.argsort(found["shown"]).tolist() == np.argsort(found["used_s"]).tolist()
    assert "most wear (s)" in found["table"]
    assert not found["without"]
    assert ["does not work with wear" in text for text in found["refusals"].values()] == [True] * 4


def test_a_new_relaying_rule_reaches_the_engine_the_checker_and_the_bound(tmp_path):
    edits = recipe("two_hops")
    assert len(edits) == 3
    found = uncompiled.run("two_hops", edited(tmp_path, edits))
    assert found == pytest.approx({"energy": 142, "mbit": 3, "checked": 3, "bound": 142}, rel=1e-5)
    assert found["bound"] <= found["energy"]


@pytest.mark.slow
def test_blocking_can_be_moved_to_the_first_action_in_one_file(tmp_path):
    name = "escc_env/engine/actions.py"
    edits = [
        (name, "return k * layout.options + option", "return 1 + k * layout.options + option"),
        (name, "return layout.levels * _placements(layout)\n", "return 0\n"),
    ]
    found = uncompiled.run("choices", edited(tmp_path, edits))
    assert found.pop("block") == 0
    usual = uncompiled.choices()
    assert usual.pop("block") == 6
    assert found == pytest.approx(usual, rel=1e-9)
