"""The cache of machine code may be lost, but never gives wrong code or stops a run."""

import importlib
import os
import resource
import shutil
import sys

import numba
import pytest
from numba.core.event import install_recorder

from escc_env import InputError
from escc_env.compiling import cache as cache_folders
from escc_env.compiling.decorators import kernel
from escc_env.compiling.filling import filling_the_cache

CALLER = """
from escc_env.compiling.decorators import kernel
from callee import scaled
from constants import OFFSET

@kernel
def answer(x):
    return scaled(x) + OFFSET
"""
CALLEE = """
from escc_env.compiling.decorators import inline

@inline
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a kernel anew, as a new process would. Gives its answer, and if it was compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache_folders, "write_faults", [])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    files = {"caller": CALLER, "callee": CALLEE.format(2), "constants": "OFFSET = 1"}
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run():
        try:
            with install_recorder("numba:compile") as compiles:
                return importlib.import_module("caller").answer(10), bool(compiles.buffer)
        finally:
            for name in files:
                del sys.modules[name]

    return run


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], flipped])
def test_a_damaged_file_is_compiled_again_and_repaired(start, tmp_path, damage):
    assert [start(), start()] == [(21, True), (21, False)]
    (path,) = tmp_path.rglob("*.code")
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [(21, True), (21, False)]


def test_a_full_disk_only_loses_the_cache(start):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, before[1]))
    try:
        on_a_full_disk = start()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [on_a_full_disk, start(), start()] == [(21, True), (21, True), (21, False)]


def test_without_a_folder_to_write_nothing_is_left_beside_the_source(start, tmp_path):
    (tmp_path / "cache").touch()
    assert [start(), start()] == [(21, True), (21, True)]
    assert not (tmp_path / "__pycache__").exists()


def test_an_edit_to_a_callee_or_a_constant_in_another_file_takes_effect(start, tmp_path):
    assert start() == (21, True)
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert start() == (31, True)
    (tmp_path / "constants.py").write_text("OFFSET = 5")
    assert start() == (35, True)


def test_another_processor_shares_no_file(start, tmp_path, monkeypatch):
    assert start() == (21, True)
    ours = {path: path.read_bytes() for path in tmp_path.rglob("*.code")}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(cache_folders.llvm, "get_host_cpu_name", lambda: "another")
        elsewhere.setattr(cache_folders, "_MACHINE", cache_folders.describe_machine())
        assert start() == (21, True)
    assert start() == (21, False)
    assert {path: path.read_bytes() for path in ours} == ours
    assert len([*tmp_path.rglob("*.code")]) == 2 * len(ours) == 2


def test_a_free_threaded_python_shares_no_file(start, monkeypatch):
    assert start() == (21, True)
    monkeypatch.setattr(sys, "abiflags", "t", raising=False)
    monkeypatch.setattr(cache_folders, "_MACHINE", cache_folders.describe_machine())
    assert start() == (21, True)


def test_code_for_a_named_processor_serves_every_host(monkeypatch):
    monkeypatch.setattr(numba.config, "CPU_NAME", "generic")
    monkeypatch.setattr(numba.config, "CPU_FEATURES", "")
    here = cache_folders.describe_machine()
    monkeypatch.setattr(cache_folders.llvm, "get_host_cpu_name", lambda: "another")
    monkeypatch.setattr(cache_folders.llvm, "get_host_cpu_features", None)
    assert cache_folders.describe_machine() == here
    monkeypatch.setattr(numba.config, "CPU_NAME", "x86-64-v3")
    assert cache_folders.describe_machine() != here


def test_a_cache_and_its_sources_can_be_moved_and_are_only_read(start, tmp_path, monkeypatch):
    assert start() == (21, True)
    (image := tmp_path / "image").mkdir()
    for path in [*tmp_path.glob("*.py"), tmp_path / "cache"]:
        os.utime(shutil.move(path, image), (0, 0))
    for lock in image.rglob("*.lock"):
        lock.unlink()
    monkeypatch.syspath_prepend(image)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(image / "cache"))
    before = {path: path.stat().st_mtime_ns for path in image.rglob("*")}
    assert start() == (21, False)
    assert {path: path.stat().st_mtime_ns for path in image.rglob("*")} == before


def test_compiling_ahead_fails_if_the_code_cannot_be_kept(start, tmp_path):
    (tmp_path / "cache").touch()
    with filling_the_cache() as check:
        start()
        with pytest.raises(InputError, match=r"cannot keep the compiled code.*NUMBA_CACHE_DIR"):
            check()


def test_a_closure_is_refused_as_its_values_are_no_part_of_the_key():
    factor = 2
    with pytest.raises(TypeError, match="closures"):
        kernel(lambda x: factor * x)


def test_the_users_own_numba_cache_stays_where_it_was(start):
    start()
    assert "escc-env" not in numba.config.CACHE_DIR
