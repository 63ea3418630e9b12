import math
import re
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import pulp
import pytest

from escc_env import check_allocation, generate, load_network
from escc_solvers import export_model, solve
from helpers import REFERENCE, brute_force, line_network, tiny_network

CHORD_TOLERANCE = 0.01


@pytest.mark.parametrize("seed", range(20))
def test_the_printed_model_is_within_its_tolerance(seed):
    network = tiny_network(seed, most_pairs=3)
    optimum = brute_force(network, 3)
    result = solve(network, "milp", model="printed", frames=3)
    if optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert optimum / (1 + CHORD_TOLERANCE) <= result.lower_bound_w <= optimum * (1 + 1e-6)
        assert optimum * (1 - 1e-7) <= result.total_power_w <= optimum * (1 + CHORD_TOLERANCE)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_even_with_a_single_coarse_chord(seed):
    network = tiny_network(seed, most_pairs=3)
    result = solve(network, "milp", model="printed", frames=3, segments=1)
    assert result.lower_bound_w <= brute_force(network, 3) * (1 + 1e-6)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("model", ["time-indexed", "printed"])
@pytest.mark.parametrize("seed", range(12))
def test_bnb_is_within_epsilon(seed, model, accelerate):
    network = tiny_network(seed, most_pairs=3 if model == "printed" else 4)
    optimum, epsilon = brute_force(network, 3), 0.05 if model == "printed" else 1e-6
    result = solve(network, "bnb", model=model, accelerate=accelerate, frames=3, epsilon=epsilon)
    if optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert result.lower_bound_w <= optimum * (1 + 1e-6)
        assert (1 - epsilon) * result.total_power_w <= result.lower_bound_w * (1 + 1e-9)


def test_bnb_reaches_epsilon_at_the_papers_size():
    result = solve(load_network(REFERENCE / "09-10x10x10.json"), "bnb", time_limit_s=120)
    assert result.gap <= 0.05
    assert result.lower_bound_w <= 3.84167994 <= result.total_power_w * (1 + 1e-8)


def test_the_printed_model_copes_with_tiny_rates():
    network = line_network(2, channels=2, rate_mbps=[1e-3, 1e-4], max_power_w=20)
    result = solve(network, "milp", model="printed", frames=1)
    assert result.lower_bound_w == pytest.approx(brute_force(network, 1), rel=1e-4)


def test_a_shared_relay_is_paid_for_once():
    network = line_network(2)
    result = solve(network, "milp", frames=2, shared_relays=True)
    snr = 2**0.4 - 1
    assert result.allocation.relay.tolist() == [0, 0]
    assert result.total_power_w == pytest.approx(snr / 0.16 * (2 + 15 / 16))
    assert check_allocation(network, result.allocation, shared_relays=True) == []
    assert check_allocation(network, result.allocation) == ["relay 0: serves several pairs"]


def optimum_of(path):
    """As a user finds it: with every option of HiGHS at its default."""
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("model", ["time-indexed", "printed"])
def test_an_exported_model_solves_to_the_reference_optimum(model, suffix, tmp_path):
    network = load_network(REFERENCE / "01-3x2x2.json").replace(pair_names=["a: b\nEnd"] * 3)
    path = tmp_path / f"model{suffix}"
    assert export_model(network, path, frames=4, model=model) == 1
    tolerance = CHORD_TOLERANCE if model == "printed" else 1e-4
    assert optimum_of(path) == pytest.approx(10.5765608, rel=tolerance)
    assert "a: b" not in path.read_text()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("model", ["time-indexed", "printed"])
@pytest.mark.parametrize("area_m", [1, 10, 30, 100, 500, 1e5])
def test_an_exported_model_gives_the_optimum_in_the_unit_that_it_states(
    area_m, model, suffix, tmp_path
):
    network = generate("static", 1, area_m=area_m, initial_pairs=3, relays=2, channels=2)
    path = tmp_path / f"model{suffix}"
    unit_w = export_model(network, path, frames=3, model=model)
    (stated,) = re.findall(r"^[*\\] objective_unit_w = (\S+)$", path.read_text(), re.M)
    assert float(stated) == unit_w
    assert (unit_w == 1) == (area_m == 500)
    tolerance = CHORD_TOLERANCE if model == "printed" else 1e-4
    assert optimum_of(path) * unit_w / brute_force(network, 3) == pytest.approx(1, rel=tolerance)


def test_an_exported_model_follows_the_networks_rules(tmp_path):
    network = generate("static", 1, initial_pairs=3, relays=2, channels=2)
    ruled = network.replace(rules={"admission_control": True, "blocking_power_w": 0.1})
    unit_w = export_model(ruled, path := tmp_path / "model.lp", frames=3)
    assert optimum_of(path) * unit_w == pytest.approx(brute_force(network, 3, 0.1), rel=1e-4)
    assert brute_force(network, 3, 0.1) < brute_force(network, 3)


@pytest.mark.parametrize("solver", ["milp", "bnb"])
def test_solving_needs_no_temporary_folder(solver, tmp_path, monkeypatch):
    """On Windows, HiGHS cannot read from one whose name has a letter such as é."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    network = line_network(2)
    result = solve(network, solver, frames=2, gap=1e-6)
    assert result.total_power_w == pytest.approx(brute_force(network, 2))


def test_pulp_reads_an_exported_model_back(tmp_path):
    export_model(line_network(2), tmp_path / "model.mps", frames=2)
    variables, _ = pulp.LpProblem.fromMPS(str(tmp_path / "model.mps"))
    assert "x_0_0_0_1" in variables


@pytest.mark.parametrize("solver", ["milp", "bnb"])
def test_two_threads_solve_at_the_same_time(solver, monkeypatch):
    networks = [generate("static", seed, initial_pairs=3, relays=2, channels=2) for seed in (0, 1)]
    run, both, met = highspy.Highs.run, threading.Barrier(2, timeout=60), set()

    def run_once_both_are_here(highs):
        if highs not in met:
            met.add(highs)
            both.wait()
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", run_once_both_are_here)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda n: solve(n, solver, frames=3, gap=1e-6), networks))
    assert len(met) == 2
    assert [r.total_power_w for r in results] == pytest.approx(
        [brute_force(n, 3) for n in networks]
    )
