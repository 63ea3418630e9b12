"""The product as it is installed, away from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from helpers import ENERGIES, REFERENCE, ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def run_installed(target, folder, *arguments, **variables):
    environment = os.environ | {
        "PYTHONPATH": str(target),
        "PYTHONDONTWRITEBYTECODE": "1",
        **variables,
    }
    return subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=environment, text=True
    )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A read-only install of the wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.check_call([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT])
    target = folder / "site"
    subprocess.check_call([*PIP, "install", *OFFLINE, "--target", target, *folder.glob("*.whl")])
    for path in [target, *target.rglob("*")]:
        path.chmod(0o555)
    return target


@pytest.mark.slow
def test_the_wheel_runs_compare_beside_a_users_own_agents_module(installed, tmp_path):
    (tmp_path / "agents.py").write_text(
        "import escc_solvers\n"
        f"assert escc_solvers.__file__.startswith({str(installed)!r})\n"
        "def mine(env): return escc_solvers.make_policy('grc', env)\n"
    )
    before = contents(installed)
    options = [
        "--scenario",
        REFERENCE / "episode-1.json",
        "--policies",
        "agents:mine,general(trust=1),optimal",
    ]
    output = run_installed(
        installed,
        tmp_path,
        installed / "bin" / "escc",
        "compare",
        "--json",
        *options,
        NUMBA_CACHE_DIR=str(tmp_path / "cache"),
    )
    policies, expected = json.loads(output)["policies"], ENERGIES["episode-1.json"]
    assert policies["agents:mine"]["energy_j"] == pytest.approx([expected["grc"]])
    assert policies["general(trust=1)"]["mean_energy_j"] > policies["optimal"]["mean_energy_j"]
    assert contents(installed) == before  # root could write despite the modes


def test_without_a_writable_cache_the_code_is_compiled_afresh(installed, tmp_path):
    (tmp_path / "file").touch()
    code = "import escc_env; print(escc_env.generate('static').n_pairs)"
    assert (
        run_installed(installed, tmp_path, "-c", code, NUMBA_CACHE_DIR=str(tmp_path / "file"))
        == "10\n"
    )


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_an_install_from_a_git_url_holds_what_the_wheel_holds(installed, tmp_path):
    subprocess.check_call([*PIP, "install", *OFFLINE, "--target", tmp_path, f"git+{ROOT.as_uri()}"])
    assert {"escc_agents/general.npz", "bin/escc"} <= contents(tmp_path).keys()
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in installed.iterdir()}
    assert "compare" in run_installed(
        tmp_path, tmp_path.parent, tmp_path / "bin" / "escc", "--help"
    )
