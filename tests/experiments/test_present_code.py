"""A score is that of the user's code as it is now, with its present values."""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import escc_env
from escc_env import InputError, load_scenario
from escc_experiments import batched, evaluate
from escc_experiments.running import rows
from helpers import town, town_at


@pytest.fixture
def played(monkeypatch):
    """The label and seed of each episode that is played."""
    found, play_episodes = [], rows.play_episodes

    def noting(entry, scenario, seeds):
        found.extend((entry.label, seed) for seed in seeds)
        return play_episodes(entry, scenario, seeds)

    monkeypatch.setattr(rows, "play_episodes", noting)
    return found


def fixed(action):
    return lambda env: lambda observation, info: np.full(observation["mask"].shape[:-1], action)


def energies(factory, episodes=3, **options):
    return evaluate({"mine": factory}, "static", episodes, **options).energy_j("mine").tolist()


@pytest.mark.parametrize("mark", [lambda factory: factory, batched], ids=["single", "batched"])
def test_a_rerun_plays_the_users_policy_again_and_keeps_the_others(mark, played, tmp_path):
    def run(action, **options):
        played.clear()
        policies = {"mine": mark(fixed(action)), "grc": "grc", "general": "general"}
        return evaluate(policies, "static", 3, out=tmp_path, **options).energy_j("mine").tolist()

    old, new = run(0), run(11)
    assert played == [("mine", seed) for seed in range(3)]
    assert (run(11, resume=True), played) == (new, [])
    assert new == energies(fixed(11)) != old


def test_resuming_never_mixes_in_the_rows_of_code_before_the_latest(tmp_path):
    energies(fixed(0), 4, out=tmp_path)
    energies(fixed(11), 2, out=tmp_path)
    assert energies(fixed(11), 4, out=tmp_path, resume=True) == energies(fixed(11), 4)


def test_a_functions_episodes_and_fit_are_kept_only_when_resumed(played, tmp_path, monkeypatch):
    def changed(rng):
        return town_at(0) if rng.bit_generator.seed_seq.entropy == 2 else town(rng)

    calls, fit = [], rows.fit_tuned(load_scenario("static", relays=1, channels=1))
    monkeypatch.setattr(rows, "fit_tuned", lambda *_, **__: calls.append(1) or fit)

    def run(function, **options):
        played.clear(), calls.clear()
        result = evaluate(["tuned"], function, 3, out=tmp_path, **options)
        return [seed for _, seed in played], len(calls), result.energy_j("tuned").tolist()

    first = run(town)
    assert run(town) == first
    assert run(changed, resume=True) == ([2], 0, [*first[2][:2], first[2][0]])


def test_a_file_that_cannot_be_replaced_loses_no_episode(played, tmp_path, monkeypatch):
    def locked(scratch, target, replace=Path.replace):
        if Path(target).name == "episodes.csv":
            raise PermissionError(13, "Access is denied")
        return replace(scratch, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        with pytest.raises(InputError, match=r"episodes\.csv.*close that file.*resume=True"):
            energies(fixed(0), out=tmp_path)
    assert (len(energies(fixed(0), out=tmp_path, resume=True)), len(played)) == (3, 3)


KNOB = """
import numpy as np
ACTION, RNG = 0, np.random.default_rng(0)

def fixed(env):
    return lambda *_: ACTION

def importing(env):
    import knob
    return lambda *_: knob.ACTION

def carrying(env):
    return lambda *_: RNG.integers(100)
"""


@pytest.fixture
def here(escc, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(Path.cwd())


@pytest.fixture
def knob(here):
    Path("knob.py").write_text(KNOB)
    os.utime("knob.py", (0, 0))  # it was written before Python started
    module = importlib.import_module("knob")
    module.ACTION = 11
    return module


def test_workers_play_with_the_values_that_were_set_on_a_module(knob):
    assert energies("knob.py:fixed", jobs=2) == energies(fixed(11)) != energies(fixed(0))


@pytest.mark.parametrize("name", ["importing", "carrying"])
def test_a_policy_that_workers_play_differently_is_refused_and_not_stored(name, knob):
    with pytest.raises(InputError, match=r"J in a worker, but spends .* J in this process"):
        energies(getattr(knob, name), jobs=2, out="results")
    assert not Path("results/journal.jsonl").exists()


CELL = "import escc_env\n{}\ndef cell(rng):\n    return escc_env.generate(initial_pairs={})\n"


@pytest.mark.parametrize("spec", ["edited.py:cell", "edited:cell"])
@pytest.mark.parametrize("imported_by_the_user", [False, True])
@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("edited.py", CELL.format("from sizes import PAIRS", 3)),
        ("edited.py", CELL.format("PAIRS = 3", "PAIRS")),
        ("sizes.py", "PAIRS = 3"),
    ],
    ids=["code", "constant", "import"],
)
def test_an_edited_file_is_refused_until_the_advice_is_followed(
    spec, imported_by_the_user, file, text, here
):
    Path("sizes.py").write_text("PAIRS = 2")
    Path("edited.py").write_text(CELL.format("from sizes import PAIRS", "PAIRS"))
    if imported_by_the_user:
        importlib.import_module("edited")
    else:
        assert [load_scenario(spec).initial_pairs for _ in range(2)] == [2, 2]
    Path(file).write_text(text)
    for _ in range(2):
        with pytest.raises(InputError, match=f"{file} differs from what Python") as refusal:
            load_scenario(spec)
    exec(str(refusal.value).partition("run: ")[2], {})
    assert load_scenario(spec).initial_pairs == 3


def test_reloading_an_import_alone_does_not_let_its_old_value_play(here):
    Path("sizes.py").write_text("PAIRS = 2")
    Path("edited.py").write_text(CELL.format("from sizes import PAIRS", "PAIRS"))
    assert np.sum(escc_env.generate("edited.py:cell").arrival_s == 0) == 2
    Path("sizes.py").write_text("PAIRS = 3")
    importlib.reload(sys.modules["sizes"])
    with pytest.raises(InputError, match=r"sizes\.py differs"):
        load_scenario("edited.py:cell")
