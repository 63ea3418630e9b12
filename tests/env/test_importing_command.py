"""The options of `escc import` that choose what to read."""

from pathlib import Path

import numpy as np

import escc_env


def test_a_variable_and_its_unit_are_chosen_by_flags(escc):
    np.savez("a.npz", first=np.eye(2), second=[[0, 90], [60, 0]])
    command = "import", "--gains", "a.npz", "--out", "a.json", "--table", "gains=second"
    code, _, err = escc(*command)
    assert (code, "--gain-unit loss" in err, Path("a.json").exists()) == (2, True, False)
    assert escc(*command, "--gain-unit", "loss").code == 0
    np.testing.assert_allclose(escc_env.load_network("a.json").site.gains, [[0, 1e-9], [1e-6, 0]])


def test_rows_are_chosen_by_a_flag(escc):
    Path("a.csv").write_text("kind,id,x,y\nnode,a,0,0\nwall,w,5,5\nnode,b,30,40\n")
    assert escc("import", "--nodes", "a.csv", "--rows", "nodes=node", "--out", "a.json").code == 0
    assert escc_env.load_network("a.json").site.names == ("a", "b")
