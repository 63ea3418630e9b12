"""The cache of machine code may be lost, but never gives wrong code or stops a run."""

import importlib
import resource
import subprocess
import sys

import filelock
import numba
import pytest

from escc_env.compiling import cache_folders
from escc_env.lowlevel.compiling import announcing_compilation

CALLER = """
from escc_env.lowlevel.compiling import kernel
from callee import scaled
from constants import OFFSET

@kernel
def answer(x):
    return scaled(x) + OFFSET
"""
CALLEE = """
from escc_env.lowlevel.compiling import inline

@inline
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a kernel anew, as a new process would. Gives its answer, and if it was compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    files = {"caller": CALLER, "callee": CALLEE.format(2), "constants": "OFFSET = 1"}
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run():
        compiled = []
        try:
            with announcing_compilation(lambda: compiled.append(True)):
                return importlib.import_module("caller").answer(10), bool(compiled)
        finally:
            for name in files:
                del sys.modules[name]

    return run


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.sha256"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], flipped])
def test_a_damaged_file_is_compiled_again_and_repaired(start, tmp_path, pattern, damage):
    assert [start(), start()] == [(21, True), (21, False)]
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [(21, True), (21, False)]


def test_a_full_disk_only_loses_the_cache(start):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2048, before[1]))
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
    ours = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(cache_folders.llvm, "get_host_cpu_name", lambda: "another")
        assert start() == (21, True)
    assert start() == (21, False)
    assert {path: path.read_bytes() for path in ours} == ours
    assert len([*tmp_path.rglob("*.nb?")]) == 2 * len(ours) == 4


def test_a_lock_that_is_never_released_is_named(start, tmp_path, monkeypatch):
    start()
    monkeypatch.setattr(cache_folders, "_PATIENCE_S", 0)
    (lock,) = tmp_path.rglob("lock")
    with filelock.FileLock(lock), pytest.warns(UserWarning, match=f"{lock.parent.name} stays"):
        assert start() == (21, True)


NEXT_NUMBA = """
import numba, numba.core.caching, numba.core.codegen
numba.version_info = numba.version_info._replace(short=(0, 99))
cache = numba.core.caching.FunctionCache
del numba.core.codegen.JITCodeLibrary, numba.core.caching.FunctionCache
from escc_env.lowlevel.compiling import kernel
numba.core.caching.FunctionCache = cache  # numba itself knows the new name
print(kernel(lambda x: x + 1)(20))
"""


def test_an_untested_numba_runs_without_its_private_classes_and_says_so_once():
    run = subprocess.run([sys.executable, "-c", NEXT_NUMBA], capture_output=True, text=True)
    assert (run.stdout, run.stderr.count("is untested")) == ("21\n", 1)


def test_the_users_own_numba_cache_stays_where_it_was(start):
    start()
    assert "escc-env" not in numba.config.CACHE_DIR
