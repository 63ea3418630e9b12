"""A long wait says once what it is for. Here every wait counts as long, or none does."""

import math

import pytest

from escc_env import generate
from escc_env.support import waits
from escc_experiments import evaluate
from escc_solvers import solve
from escc_solvers.static import progress


@pytest.mark.parametrize(("long_s", "lines"), [(0.0, 1), (math.inf, 0)])
def test_a_solve_and_a_run_without_a_terminal_say_so_once(long_s, lines, monkeypatch, capsys):
    monkeypatch.setattr(waits, "QUIET_S", long_s)
    monkeypatch.setattr(progress, "_LONG_S", long_s)
    solve(generate("static", 0))
    for shown in (True, False):
        evaluate(["grc", "direct"], "static", 2, progress=shown)
    said = capsys.readouterr().err
    assert [said.count("Still solving"), said.count("Still working")] == [lines, lines]
