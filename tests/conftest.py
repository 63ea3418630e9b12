import json
import os
import signal
import sys
from typing import NamedTuple

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A script's background job starts with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True, scope="session")
def _small_fits():
    """A tenth of the usual work, or less. The benchmarks fit in full."""
    from escc_agents import general
    from escc_solvers.policies import folds

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "_WORK", 300_000)
        patch.setattr(general, "_WORK", 300_000)
        yield


@pytest.fixture
def escc(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    from escc_experiments.cli import run

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def command(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        waits = ("Compiling", "Still ")  # they come or not with the machine's speed
        lines = [line for line in err.splitlines(True) if not line.startswith(waits)]
        return Outcome(code, out, "".join(lines))

    yield command
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if hasattr(module, "__dict__") else "").startswith(
            str(tmp_path)
        ):
            del sys.modules[name]
