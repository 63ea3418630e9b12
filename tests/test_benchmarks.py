"""The command that writes docs/benchmarks.md."""

import importlib
import re

import pytest

from helpers import ROOT


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.harness")


def test_every_part_has_a_table_on_the_page_and_every_table_a_part(harness):
    for name in ("evidence", "learning", "policies", "proofs", "release", "speed"):
        importlib.import_module(f"benchmarks.{name}")
    page = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    tables = re.findall(r"<!-- (\w+) -->\n\n\|.*?<!-- end -->", page, re.S)
    assert sorted(tables) == sorted(harness.PARTS)


def test_an_interrupted_run_keeps_its_finished_parts_and_goes_on(harness, tmp_path, monkeypatch):
    calls, page = [], tmp_path / "page.md"
    page.write_text("A\n<!-- a -->\nold a\n<!-- end -->\nB\n<!-- b -->\nold b\n<!-- end -->\n")

    def measure(folder):
        calls.append(folder.name)
        yield {"call": len(calls)}
        if len(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(harness, "PARTS", {"a": measure, "b": measure})
    with pytest.raises(KeyboardInterrupt):
        harness.write_page(page, tmp_path, "ab")
    assert re.findall(r"old \w|\d(?= \|)", page.read_text()) == ["1", "old b"]
    harness.write_page(page, tmp_path, "ab")
    assert re.findall(r"old \w|\d(?= \|)|^[AB]$", page.read_text(), re.M) == ["A", "1", "B", "3"]
    assert calls == ["a", "b", "b"]
