"""Each function is compiled once, and our short forms of numba's code give Python's results."""

import collections
import subprocess
import sys
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
from numba.core.errors import UnsupportedError

import escc_solvers
from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.compiling.rows import row_type
from escc_env.engine import events
from escc_env.runtime import stepping
from escc_solvers.policies.planning import replays, rollouts

ROW = row_type(count=int, meters=(float, (2, 3)))


class Inner(NamedTuple):
    left: np.ndarray
    right: np.ndarray


class Outer(NamedTuple):
    flag: bool
    cube: np.ndarray
    inner: Inner
    strided: np.ndarray
    rows: np.ndarray


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def code_of(function):
    """For each of a kernel's signatures, the machine code that it runs, by symbol."""
    return [result.library.objects for result in function.overloads.values()]


def test_every_way_to_step_runs_the_same_code_of_each_helper():
    for name, options in [
        ("ESCC-v0", {}),
        ("ESCC-v0", {"reward": "charged"}),
        ("ESCC-v0", {"threads": 2}),
        ("ESCC-Shortlist-v0", {}),
    ]:
        envs = gymnasium.make_vec(name, 2, **options)
        envs.reset(seed=0)
        envs.step(np.zeros(2, int))
        envs.close()
    env = gymnasium.make("ESCC-v0")
    for planner in ("lookahead", "hindsight"):
        escc_solvers.make_policy(planner, env, effort=0.01)(*env.reset(seed=0))
    kernels = (stepping.run, stepping.run_shared, rollouts.choose, replays.replay, replays.sweep)
    assert all(map(code_of, kernels))
    versions = collections.defaultdict(set)
    for objects in [objects for one in kernels for objects in code_of(one)]:
        names = {symbol: symbol.rpartition("B17x")[0] for symbol in objects}
        for step in (events.decide, events.advance):  # else it was inlined, as a copy
            assert any(
                name.endswith(f"{len(step.__name__)}{step.__name__}") for name in names.values()
            )
        for symbol, name in names.items():
            versions[name].add(symbol)
    # These take None for what is not in use, or tables of two and of three dimensions.
    generic = ("3run", "10run_shared", "7_append")
    assert not [
        name for name, some in versions.items() if len(some) > 1 and not name.endswith(generic)
    ]


@inline
def doubled(number):
    return 2 * number


@helper
def squared(number):
    return number * number


@kernel
def of_every_width(narrow, wide):
    total = doubled(3) + doubled(4) + doubled(narrow[0]) + doubled(wide)
    return total + squared(5) + squared(narrow[0]) + squared(wide)


def test_constants_and_narrow_integers_need_no_code_of_their_own(empty_cache):
    assert of_every_width(np.array([2**30], np.int32), 7) == 2**60 + 2**31 + 102
    assert len(doubled.compiled.signatures) == len(squared.compiled.signatures) == 1


SHARING = """
from escc_env.compiling.decorators import helper, kernel

@helper
def shared(x):
    return x + 1

@kernel
def first(x):
    return shared(x)

@kernel
def second(x):
    return 2 * shared(x)
"""
CALL = """
import sharing
from numba.core.event import install_recorder

with install_recorder("numba:compile") as compiles:
    x = sharing.{}(20)
print(*(event.data["dispatcher"].__name__ for _, event in compiles.buffer if event.is_start), x)
"""


def test_a_later_process_does_not_compile_a_helper_again(empty_cache, tmp_path):
    (tmp_path / "sharing.py").write_text(SHARING)

    def run(name):
        script = CALL.format(name)
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    assert [run("first"), run("second")] == ["first shared 21\n", "second 42\n"]


@helper
def swapped(inner):
    return Inner(inner.right, inner.left)


@helper
def mix(outer, last):
    cube, rows = outer.cube, outer.rows
    cube[last, 0, last] = cube[0][last][1] + outer.strided[last] + len(outer.strided)
    rows[last].meters[last, 1] += rows[0].meters[0][last] + len(rows[0].meters[1])
    chosen = cube[0] if outer.flag else cube[1]
    chosen[1, 1:] = swapped(outer.inner).left[last]
    return cube[1].size + cube.strides[0] + cube[1].strides[0] + cube.shape[2]


@kernel
def mix_rows(outer, last):
    total = 0
    for row in range(len(outer.inner.left)):
        inner = Inner(outer.inner.left[row], outer.inner.right[row])
        total += mix(Outer(row == 1, outer.cube, inner, outer.strided, outer.rows), last)
    return total


def example():
    rows = np.zeros(2, ROW)
    rows["meters"] = np.arange(12).reshape(2, 2, 3)
    inner = Inner(np.arange(6.0).reshape(3, 2), -np.arange(9.0).reshape(3, 3))
    return Outer(False, np.arange(24.0).reshape(2, 3, 4), inner, np.arange(9.0)[::3], rows)


@pytest.mark.parametrize("last", [1, -1])
def test_arrays_in_named_tuples_are_read_and_written_as_in_python(last):
    compiled, plain = example(), example()
    assert mix_rows(compiled, last) == mix_rows.py_func(plain, last)
    assert compiled.cube.tolist() == plain.cube.tolist()
    assert compiled.rows.tobytes() == plain.rows.tobytes()


@pytest.mark.parametrize("cube", [None, np.zeros((2, 3, 4), np.float32)])
def test_machine_code_refuses_a_field_of_another_type(cube):
    mix_rows(example(), 1)
    (result,) = mix_rows.overloads.values()
    with pytest.raises(TypeError, match="a field of Outer"):
        result.entry_point(example()._replace(cube=cube), 1)


@kernel
def loop(start, stop, flip):
    total, index = 0, -99
    for index in range(start, stop):
        if index == 4:
            break
        for inner in range(index):
            total += inner
    for other in range(stop) if flip else range(start, 9, 2):
        total += 100 * other
    return total, index


@pytest.mark.parametrize("ends", [(0, 3), (-2, 9), (3, 3), (5, -5)])
@pytest.mark.parametrize("flip", [False, True])
def test_loops_run_as_in_python(ends, flip):
    assert loop(*ends, flip) == loop.py_func(*ends, flip)


@helper
def checked(number):
    if number < 0:
        raise ValueError("negative")
    return number


@kernel
def checked_twice(number):
    return checked(number) + checked(number - 1)


def test_a_helpers_exception_reaches_python():
    assert checked_twice(1) == 1
    with pytest.raises(ValueError, match="negative"):
        checked_twice(0)


@kernel
def keep_the_previous(table):
    previous = Inner(table[0], table[0])
    for row in range(1, len(table)):
        present = Inner(table[row], table[row])
        present.left[0] += previous.left[0]
        previous = present


def test_a_named_tuple_that_a_loop_would_overwrite_is_refused():
    with pytest.raises(UnsupportedError, match="may be set in one place only"):
        keep_the_previous(np.ones((3, 1)))
