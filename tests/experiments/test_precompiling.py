"""`escc compile` and `precompile`."""

import contextlib

import cold
import escc_experiments
from escc_env.compiling import cache
from escc_experiments import precompiling


def test_afterwards_the_usual_uses_need_no_further_code():
    assert cold.in_new_process("after_precompiling") == {"left out": [], "needed": []}


def test_it_reports_its_progress_and_gives_the_folder(monkeypatch, tmp_path, escc):
    reports = []
    bar = contextlib.nullcontext(lambda *report: reports.append(report))
    monkeypatch.setattr(precompiling, "progress_bar", lambda unit, shown: bar)
    monkeypatch.setattr(precompiling, "_PARTS", (int, int))
    monkeypatch.setattr(cache, "write_faults", [])
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert escc_experiments.precompile() == tmp_path / "escc-env"
    assert reports == [(0, 2), (1, 2), (2, 2)]
    assert escc("compile").out == f"The compiled code is in {tmp_path / 'escc-env'}\n"
    cache.write_faults.append(OSError("the disk is full"))
    failed = escc("compile")
    assert (failed.code, failed.out) == (2, "")
    assert "the disk is full" in failed.err
