"""Every snippet of the README and the docs runs, in order, in an empty folder."""

import contextlib
import re
import runpy
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

import escc_env
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    "compare": ["--episodes", "2"],
    "train": ["--steps", "320", "--envs", "10", "--validation-episodes", "2"],
    "reproduce": ["--quick", "--networks", "2"],
    "render": ["--pictures", "2"],
}
"""Appended to the documented commands, to shrink the work and nothing else."""


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def shortened(learn):
    return lambda model, steps, *more, **options: learn(model, min(steps, 320), *more, **options)


def run_line(line, escc, stack):
    program, *arguments = shlex.split(line, comments=True)
    if program == "escc":
        outcome = escc(*arguments, *SMALLER.get(arguments[0], []))
        assert outcome.code == 0, (line, outcome.err)
    elif program == "make":
        # In the environment that is running the tests, which is `make test` itself.
        made = [f"--old-file={sys.prefix}/{name}" for name in (".core", ".dev")]
        dry = ["--dry-run"] if arguments == ["test"] else []
        subprocess.check_call(["make", *arguments, f"VENV={sys.prefix}", *made, *dry], cwd=ROOT)
    elif program == "pip":
        offline = ["--dry-run", "--no-index", "--no-build-isolation", "--quiet"]
        subprocess.check_call([sys.executable, "-m", "pip", *arguments, *offline], cwd=ROOT)
    else:
        assert (program, arguments[-1]) == ("dask", "&"), f"no test runs {line}"
        assert "--host 127.0.0.1" in line
        assert "--dashboard-address 127.0.0.1:0" in line
        process = stack.enter_context(
            subprocess.Popen([Path(sys.executable).with_name("dask"), *arguments[:-1]])
        )
        stack.callback(process.terminate)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_resolve(page, escc, monkeypatch):
    import escc_agents

    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        assert not anchor or anchor in anchors_of(linked), (target, anchor)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        text = text.replace("8786", str(probe.getsockname()[1]))
    train, small = escc_agents.train, {"steps": 320, "envs": 10, "validation_episodes": 2}
    monkeypatch.setattr(
        escc_agents,
        "train",
        lambda *args, **options: train(*args, **options | small),
        raising=False,
    )
    few = {n: s for n, s in escc_agents.family(1).items() if n.startswith(("static", "plain"))}
    monkeypatch.setattr("escc_agents.training.scenarios.family", lambda: few)
    for learner in (PPO, MaskablePPO):
        monkeypatch.setattr(learner, "learn", shortened(learner.learn))
    monkeypatch.syspath_prepend(Path.cwd())
    names = {}
    with contextlib.ExitStack() as stack:
        for language, title, code in re.findall(
            r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', text, re.M | re.S
        ):
            if title:
                Path(title).write_text(code, encoding="utf-8")
            elif language == "python":
                exec(code, names)
            elif language != "diff":  # test_recipes.py applies those
                assert language == "sh"
                for line in code.splitlines():
                    run_line(line, escc, stack)


def test_the_manual_is_all_in_the_readmes_tables():
    listed = re.findall(r"^\| \[.*?\]\(docs/(\S*?)\)", PAGES[0].read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.*"))


def test_the_reference_lists_every_column():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    tables = (
        escc_env.RequestColumn,
        escc_env.ChannelColumn,
        escc_env.RelayColumn,
        escc_env.PairColumn,
        escc_env.ReuseColumn,
        escc_env.ReuseRelayColumn,
    )
    names = [column.name for table in tables for column in table]
    assert [name for name in names if f"`{name}`" not in text] == []


def unprefixed(key):
    return re.sub("^(request|pair|relay|channel)_", "", key)


def test_the_reference_lists_every_key_of_the_networks_state():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    env = escc_env.ESCCEnv()
    env.reset()
    names = {unprefixed(key) for key in env.network_state()}
    assert [name for name in names if f"`{name}`" not in text] == []
    env = escc_env.ESCCEnv("reuse", relay_battery_j=1, power_levels_w=[1], review_interval_s=1)
    env.reset()
    keys = [key for key in env.network_state() if f"`{key}`" not in text]
    assert [key for key in keys if f"`{unprefixed(key)}`" not in text] == []


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_the_custom_heuristic_beats_grc(monkeypatch, capsys):
    run_example("custom_heuristic.py", monkeypatch)
    assert float(re.search(r"thrifty .*?\] +(\S+)", capsys.readouterr().out)[1]) < 0


def test_plain_sb3_code_trains(monkeypatch, capsys):
    run_example("train_with_sb3.py", monkeypatch, 4096)
    assert 100 < float(re.search(r"mean energy: (\S+)", capsys.readouterr().out)[1]) < 200


def test_demonstrations_are_legal(monkeypatch, tmp_path):
    run_example("expert_demonstrations.py", monkeypatch, tmp_path / "expert.npz")
    data = np.load(tmp_path / "expert.npz")
    assert data["mask"][np.arange(500), data["actions"]].all()
