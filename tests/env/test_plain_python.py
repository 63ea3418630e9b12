"""The engine runs uncompiled, for a debugger."""

import pytest

import uncompiled


def test_plain_python_gives_the_compiled_energies_and_optima():
    assert uncompiled.run("results") == pytest.approx(uncompiled.results(), rel=1e-9)
