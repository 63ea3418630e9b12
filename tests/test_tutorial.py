"""The tutorial runs in a real kernel, as it does for a new user."""

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import ROOT


@pytest.mark.slow
def test_the_tutorial_ends_in_a_figure_on_a_cold_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for name in ("MPLBACKEND",):
        monkeypatch.delenv(name)
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    claims = "assert result.excess('thrifty').high < 0 and not any(p.failures for p in points)"
    notebook.cells.append(nbformat.v4.new_code_cell(claims))
    NotebookClient(notebook, timeout=None).execute(cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert (shown.count("image/png"), shown.count("text/html")) == (2, 2)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    assert (tmp_path / "users.pdf").read_bytes().startswith(b"%PDF")
