"""On a cold cache, the environments give the bits that they give on a warm one."""

import ast
import inspect
import textwrap

import pytest

import cold
from escc_env import PRESETS
from escc_env.runtime.calibration import fit_of, measured_fit
from escc_env.runtime.preset_fits import FITS, preset_fit


@pytest.mark.parametrize(
    ("before", "after"), [(14, 6), pytest.param(450, 450, marks=pytest.mark.slow)]
)
def test_every_preset_plays_alike_before_across_and_after_the_change_over(tmp_path, before, after):
    compiled = [player.play(before + after).seen for player in cold.players()]
    seen = cold.in_new_process("across_the_change_over", tmp_path / "empty", before, after)
    assert seen == dict.fromkeys(
        ("kept", "copied", "pickled", "fork", "spawn", "threads"), compiled
    )


@pytest.mark.parametrize(
    ("steps", "others"), [(14, 2), pytest.param(60, 20, marks=pytest.mark.slow)]
)
def test_each_kernel_that_may_start_as_python_leaves_the_same_bits_there(steps, others):
    assert cold.in_new_process("both_ways", steps, others) == {
        "different": [],
        "never compared": [],
    }


def reachable(function, found):
    found.add(function)
    homes = [function.__globals__]
    homes += [vars(v) for v in homes[0].values() if inspect.ismodule(v) and "escc" in v.__name__]
    for name in function.__code__.co_names:
        for home in homes:
            callee = getattr(home.get(name), "py_func", None)
            if callee and callee not in found:
                reachable(callee, found)
    return found


def test_none_of_them_raises_a_variable_to_a_power_with_the_operator():
    """Python's `x**2` differs from numba's once in a thousand, too rarely for the test above."""
    functions = set()
    for kernel in cold.kernels().values():
        if not kernel.change_over.heavy:
            reachable(kernel.py_func, functions)
    powers = [
        f"{function.__name__}: {ast.unparse(node)}"
        for function in functions
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function))))
        if isinstance(getattr(node, "op", None), ast.Pow)
        and not ast.unparse(node).startswith("2.0 ")
    ]
    assert len(functions) > 100
    assert powers == []


@pytest.mark.parametrize("name", PRESETS)
def test_a_presets_stored_fit_is_the_measured_one_and_serves_no_other_scenario(name):
    preset = PRESETS[name]
    assert fit_of(preset.replace(observation="flat")) == pytest.approx(
        measured_fit(preset), rel=1e-9
    )
    assert preset_fit(preset.replace(observation="flat")) == FITS[name]
    assert preset_fit(preset.replace(noise_w=2 * preset.noise_w)) is None
