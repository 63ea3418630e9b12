import math

import highspy
import pytest

from escc_env import check_allocation, load_network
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


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("model", ["time-indexed", "printed"])
def test_an_exported_model_solves_to_the_reference_optimum(model, suffix, tmp_path):
    network = load_network(REFERENCE / "01-3x2x2.json").replace(pair_names=["a: b\nEnd"] * 3)
    path = tmp_path / f"model{suffix}"
    export_model(network, path, frames=4, model=model)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    tolerance = CHORD_TOLERANCE if model == "printed" else 1e-4
    assert highs.getObjectiveValue() == pytest.approx(10.5765608, rel=tolerance)
    assert "a: b" not in path.read_text()
