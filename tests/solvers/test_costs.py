"""The solvers under the radiated objective, with circuits, and with gains by channel."""

import itertools
import json
import math

import highspy
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from escc_env import InputError, generate, load_network, save_network
from escc_solvers import export_model, solve
from helpers import REFERENCE, brute_force, faded, least_cost, line_network, tiny_network

EXTENDED = REFERENCE / "extended"
OPTIMA = json.loads((EXTENDED / "optima.json").read_text())
MIXES = list(itertools.product([False, True], ["power", "radiated"], [0.0, 0.3]))[1:]
BOTH = {"objective": "radiated", "circuit_power_w": 0.1}


def mixed(network, seed):
    """The network and the rules of one of the mixes."""
    by_channel, objective, circuit_w = MIXES[seed % len(MIXES)]
    rules = {"objective": objective, "circuit_power_w": circuit_w}
    return faded(network, seed) if by_channel else network, rules


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: f"{case['network']}-{case['frames']}")
def test_exact_gives_the_reference_optima(case):
    result = solve(load_network(EXTENDED / case["network"]), frames=case["frames"], **case["rules"])
    assert result.status == "optimal"
    assert result.total_power_w == pytest.approx(case["total_power_w"], rel=1e-5)


@pytest.mark.parametrize("seed", range(28))
def test_solvers_agree_with_brute_force(seed):
    (network, rules), frames = mixed(tiny_network(seed), seed), 2 + seed % 3
    optimum = brute_force(network, frames, **rules)
    for solver in ("exact", "milp", "bnb", "search", "grc"):
        result = solve(network, solver, frames=frames, gap=1e-6, **rules)
        assert result.lower_bound_w <= optimum * (1 + 1e-7)
        assert (result.total_power_w or math.inf) >= optimum * (1 - 1e-7)
        if solver not in ("search", "grc"):
            assert result.status == ("infeasible" if optimum == math.inf else "optimal")
            assert (result.total_power_w or math.inf) == pytest.approx(optimum, rel=2e-6)
    no_relays = network.replace(relay_channels=np.zeros_like(network.relay_channels))
    direct = solve(network, "direct", frames=frames, **rules).total_power_w
    assert (direct or math.inf) == pytest.approx(brute_force(no_relays, frames, **rules), rel=2e-6)


@pytest.mark.parametrize("seed", range(21))
def test_unserved_pairs_at_a_price_agree_with_brute_force(seed):
    (network, rules), price = mixed(tiny_network(100 + seed), seed), [0.5, 3.0, 1e6][seed % 3]
    result = solve(network, frames=3, blocking_power_w=price, **rules)
    assert result.status == "optimal"
    assert result.total_power_w == pytest.approx(brute_force(network, 3, price, **rules), rel=2e-6)


@pytest.mark.parametrize("seed", range(14))
def test_exact_agrees_with_highs_where_it_has_to_branch(seed):
    cap_w = [None, 30.0][seed % 2]
    plain = generate("static", seed, initial_pairs=9, relays=3, channels=3, max_power_w=cap_w)
    network, rules = mixed(plain, seed)
    ours, theirs = (solve(network, solver, frames=5, **rules) for solver in ("exact", "milp"))
    assert ours.status == theirs.status
    assert ours.lower_bound_w == pytest.approx(theirs.total_power_w or math.inf, rel=3e-6)


@pytest.mark.parametrize("seed", range(14))
def test_real_shares_match_a_general_optimiser(seed):
    plain = generate("static", seed, initial_pairs=2, relays=2, channels=2, area_m=600)
    plain = plain.replace(pair_channels=[[False, True]] * 2, max_power_w=[None, 8.0][seed % 2])
    network, rules = mixed(plain, seed)
    result = solve(network, **rules)
    first, second = (pair["relay"] for pair in result.allocation.to_rows())

    def cost(share):
        both = least_cost(network, 0, first, 1, share, **rules)
        return min(both + least_cost(network, 1, second, 1, 1 - share, **rules), 1e6)

    share = result.allocation.share[0]
    around = (0.7 * share, 0.3 + 0.7 * share)
    best = minimize_scalar(cost, bounds=around, options={"xatol": 1e-7})
    assert result.total_power_w == pytest.approx(best.fun, rel=1e-6)
    assert share == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("rules", [{}, BOTH])
@pytest.mark.parametrize("solver", ["exact", "grc", "direct", "milp"])
def test_gains_alike_on_all_channels_give_the_results_of_plain_gains(solver, rules):
    plain = generate("static", 2, initial_pairs=6, relays=3, channels=3)
    expected = solve(plain, solver, frames=4, **rules)
    for spread in (0.0, 1e-12):  # the second is not recognised as plain
        alike = plain.with_gains(plain.link_gains()[..., None] * (1 + spread * np.arange(3)))
        result = solve(alike, solver, frames=4, **rules)
        assert result.total_power_w == pytest.approx(expected.total_power_w, rel=1e-9)
        assert result.allocation.channel.tolist() == expected.allocation.channel.tolist()


def test_a_networks_own_rules_count_unless_overridden():
    plain = line_network(2)
    ruled = plain.replace(rules=BOTH)
    assert solve(ruled).total_power_w == solve(plain, **BOTH).total_power_w
    overridden = solve(ruled, objective="power", circuit_power_w=0)
    assert overridden.total_power_w == solve(plain).total_power_w
    assert "objective" not in overridden.to_dict()


def test_the_command_names_the_objective_and_gives_the_circuits_apart(tmp_path, escc):
    save_network(line_network(2), path := tmp_path / "network.json")
    command = ["solve", str(path), "--objective", "radiated", "--circuit-power", "0.1"]
    assert "(objective radiated, with 0.3 W of circuits)" in escc(*command).out
    result = escc(*command, "--json").json
    assert (result["objective"], result["circuit_power_w"]) == ("radiated", 0.1)
    radiated_w = sum(
        (p["source_power_w"] + p["relay_power_w"]) * p["share"] / (1 if p["relay"] is None else 2)
        for p in result["pairs"]
    )
    assert result["total_power_w"] - result["total_circuit_power_w"] == pytest.approx(radiated_w)


def test_an_exported_model_counts_what_was_asked_for(tmp_path):
    network = faded(generate("static", 1, initial_pairs=3, relays=2, channels=2), 0)
    unit_w = export_model(network, path := tmp_path / "model.lp", frames=3, **BOTH)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    optimum = brute_force(network, 3, **BOTH)
    assert highs.getObjectiveValue() * unit_w == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("by_channel", "rules", "cause"),
    [
        (False, {"objective": "radiated"}, "objective: the printed model"),
        (False, {"circuit_power_w": 0.1}, "circuit_power_w: the printed model"),
        (True, {}, "printed model cannot have gains by channel"),
        (False, {"objective": "radiate"}, "did you mean 'radiated'"),
        (False, {"circuit_power_w": -1}, "circuit_power_w: must"),
    ],
)
def test_what_a_model_cannot_express_is_refused(by_channel, rules, cause, tmp_path):
    network = faded(line_network(channels=2), 0) if by_channel else line_network()
    for solver, options in (("bnb", {"model": "printed"}), ("milp", {"shared_relays": True})):
        with pytest.raises(InputError, match=cause):
            solve(network, solver, **options, **rules)
    with pytest.raises(InputError, match=cause):
        export_model(network, tmp_path / "model.lp", model="printed", **rules)
