"""A feature's code is compiled only where it is used, and is always there by then."""

import contextlib
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import escc_env
import escc_solvers
from escc_env import PRESETS, ESCCEnv
from escc_env.catalogue import rules_row
from escc_env.compiling import optional_code
from escc_env.compiling.decorators import kernel, only_with
from extended import any_scenario, powered_scenario
from helpers import play, unfitted

SLOTS = vars(optional_code)["_slots"]


@contextlib.contextmanager
def as_in_a_new_process():
    before = optional_code.in_use()
    vars(optional_code)["_in_use"].clear()
    vars(rules_row)["_use_columns"].cache_clear()
    for slot in SLOTS.values():
        slot.address.value = None
    try:
        yield
    finally:
        optional_code.use(before)


@only_with("halves")
def halves(whole: int) -> tuple[float, int]:
    return whole / 2, whole % 2


@only_with("lies")
def lies(whole: int) -> int:
    return whole / 2


@kernel
def split(whole, way):
    if way == 1:
        return halves(whole)
    return (1.0, lies(whole)) if way == 2 else (0.0, whole)


def test_a_helper_waits_for_its_feature(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with as_in_a_new_process():
        assert split(7, 0) == (0, 7)
        with pytest.raises(RuntimeError, match="halves was reached, but nothing said"):
            split(7, 1)
        assert not halves.compiled.signatures
        optional_code.use(["halves"])
        assert split(7, 1) == (3.5, 1)
        for _ in range(2):  # a failure is not taken for a success the next time
            with pytest.raises(TypeError, match="lies: returns float64"):
                optional_code.use(["lies"])
        for symbol in [symbol for symbol in SLOTS if ".lies." in symbol]:
            del SLOTS[symbol]  # or compiling everything would fail later


KEYS = "observe_optional _observe_storage"
LOADED = """
import sys
import escc_env
from escc_env.compiling import optional_code

env = escc_env.ESCCEnv(sys.argv[1])
env.reset(seed=0)
env.step(0)
print(*(name.split(".")[-2] for name, slot in optional_code._slots.items() if slot.address))
"""


@pytest.mark.parametrize(
    ("preset", "needed"),
    [
        ("paper", ""),
        ("batteries", f"run_batteries _change apply_changes _sleep_and_wake {KEYS}"),
    ],
)
def test_a_preset_gets_only_its_own_code(preset, needed):
    found = subprocess.check_output([sys.executable, "-c", LOADED, preset], text=True)
    assert set(found.split()) == set(needed.split())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(24))
def test_every_scenario_says_what_it_needs(seed):
    def drawn():
        return (powered_scenario if seed % 3 == 0 else any_scenario)(seed)

    with as_in_a_new_process():
        network = escc_env.generate(drawn(), seed)
    for origin in (drawn, lambda: network):
        with as_in_a_new_process():
            env = ESCCEnv(origin(), reward="charged" if seed % 8 == 3 else "energy")
            rewards = play(env, unfitted("priced", env), seed)
            env.reset(seed=seed)
            stored = pickle.dumps(env)
        with as_in_a_new_process():
            env = pickle.loads(stored)
            assert play(env, unfitted("priced", env), seed) == rewards


@pytest.mark.parametrize("name", ["paper", "harsh", "mobile", "outage", "batteries"])
def test_every_view_and_planner_has_what_it_needs(name):
    def episodes():
        views = [("Shortlist", {}), ("Team", {}), ("Team", {"actions": "full"})]
        for view, options in views:
            env = gymnasium.make(f"ESCC-{view}-v0", scenario=name, horizon_s=3, **options)
            env.action_space.seed(0)
            env.reset(seed=0)
            while not env.step(env.action_space.sample())[2]:
                pass
            yield env.unwrapped.totals
        env = ESCCEnv(name, horizon_s=3)
        for planner in ("lookahead", "hindsight"):
            yield play(env, escc_solvers.make_policy(planner, env, effort=0.001))
        env.reset(seed=0)
        yield escc_solvers.bound_j(env), env.network_state()["channel_power_w"].tolist()

    with as_in_a_new_process():
        sparing = [*episodes()]
        optional_code.use(["extras", "review", "has_levels"])
        assert sparing == [*episodes()]


@pytest.mark.parametrize("name", ["harsh", "mobile"])
def test_a_feature_can_come_in_after_the_step_is_loaded(name):
    later = PRESETS[name].replace(review_interval_s=None, switch_energy_j=0, channels=10)
    expected = ESCCEnv(later).reset(seed=1)[0]
    with as_in_a_new_process():
        env = ESCCEnv()
        env.reset(seed=0)
        env.scenario = later
        assert np.array_equal(env.reset(seed=1)[0]["relays"], expected["relays"])
        assert play(env, escc_solvers.make_policy("grc", env))


def test_a_static_solver_says_what_it_needs():
    network = escc_env.generate("static", 0, initial_pairs=5, channels=2)
    expected_w = escc_solvers.solve(network, "grc", objective="radiated").total_power_w
    with as_in_a_new_process():
        assert escc_solvers.solve(network, "grc", objective="radiated").total_power_w == expected_w
