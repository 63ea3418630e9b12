import _thread
import copy
import math
import threading

import numpy as np
import pytest

import escc_env
from escc_env import Allocation, ESCCEnv, InputError, check_allocation, load_network
from escc_solvers import solve
from escc_solvers.static import search
from escc_solvers.static.solving import prepare
from helpers import OPTIMA, REFERENCE, brute_force, faded, line_network, tiny_network


def sized(pairs, relays, channels, seed=0, **fields):
    return escc_env.generate(
        "static", seed, initial_pairs=pairs, relays=relays, channels=channels, **fields
    )


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: f"{case['network']}-{case['frames']}")
def test_exact_gives_the_reference_optima(case):
    network = load_network(REFERENCE / case["network"])
    result = solve(network, frames=case["frames"])
    if case["total_power_w"] is None:
        assert (result.status, result.allocation) == ("infeasible", None)
    else:
        assert result.status == "optimal"
        assert result.total_power_w == pytest.approx(case["total_power_w"], rel=1e-5)
        assert check_allocation(network, result.allocation, frames=case["frames"]) == []


@pytest.mark.parametrize("seed", range(60))
def test_solvers_agree_with_brute_force(seed):
    network, frames = tiny_network(seed), 2 + seed % 3
    optimum = brute_force(network, frames)
    for solver in ("exact", "milp"):
        result = solve(network, solver, frames=frames)
        assert result.status == ("infeasible" if optimum == math.inf else "optimal")
        assert (result.total_power_w or math.inf) == pytest.approx(optimum, rel=2e-6)
    for solver in ("exact", "milp", "search", "grc", "bnb"):
        result = solve(network, solver, frames=frames)
        assert result.lower_bound_w <= optimum * (1 + 1e-7)
        assert (result.total_power_w or math.inf) >= optimum * (1 - 1e-7)
    no_relays = network.replace(relay_channels=np.zeros_like(network.relay_channels))
    direct = solve(network, "direct", frames=frames).total_power_w
    assert (direct or math.inf) == pytest.approx(brute_force(no_relays, frames), rel=2e-6)


@pytest.mark.parametrize("seed", range(30))
def test_unserved_pairs_at_a_price_agree_with_brute_force(seed):
    network, price = tiny_network(seed), [0.0, 0.5, 3.0, 1e6][seed % 4]
    optimum = brute_force(network, 3, price)
    ruled = network.replace(rules={"admission_control": True, "blocking_power_w": price})
    for solver in ("exact", "milp"):
        for result in (
            solve(network, solver, frames=3, blocking_power_w=price),
            solve(ruled, solver, frames=3),
        ):
            assert result.status == "optimal"
            assert result.total_power_w == pytest.approx(optimum, rel=2e-6)


def test_a_networks_price_counts_only_where_a_pair_can_be_blocked():
    network = line_network(2, relays=0, rules={"blocking_power_w": 1})
    capped = network.replace(max_power_w=50)
    both_w = 2 * 100 * (2 ** (2 / 10) - 1)  # each on 10 MHz, over 1000 m
    assert solve(network).total_power_w == pytest.approx(both_w)
    assert solve(capped).total_power_w == 2
    assert "with 2 unserved at 1 W each" in str(solve(capped))
    for solver, options in (("bnb", {}), ("milp", {"model": "printed"})):
        with pytest.raises(InputError, match="--blocking-power inf"):
            solve(capped, solver, **options)
        served = solve(capped, solver, frames=2, blocking_power_w=float("inf"), **options)
        assert served.total_power_w == pytest.approx(both_w)


def test_rules_that_a_solver_cannot_follow_are_refused():
    for rules, cause in [
        ({"admission_control": True}, "--blocking-power 20"),
        ({"power_levels_w": [1, 2]}, "power_levels_w: a solver chooses no levels"),
        ({"margins_db": [3, 6]}, "margins_db: a solver chooses no levels"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(line_network(rules=rules))
    exact = solve(line_network(rules={"margins_db": [0, 6]}))
    assert exact.total_power_w == solve(line_network()).total_power_w


def test_a_network_with_times_is_solved_at_one_moment(escc):
    network = line_network(2, relays=0, arrival_s=[0, 2], departure_s=[1, 3], rate_mbps=[2, 4])
    escc_env.save_network(network, "network.json")
    for at, rate_mbps in ((0, 2), (2.5, 4)):
        alone_w = pytest.approx(100 * (2 ** (rate_mbps / 20) - 1))
        assert solve(network, at=at).total_power_w == alone_w
        assert escc("solve", "network.json", "--at", at, "--json").json["total_power_w"] == alone_w
    with pytest.raises(InputError, match="at: this network changes with time"):
        solve(network)
    with pytest.raises(InputError, match="at: must be a number from 0 to 3"):
        solve(network, at=4)
    for options in ([], ["--export", "model.lp"]):
        refused = escc("solve", "network.json", *options)
        assert (refused.code, "--at 0" in refused.err) == (2, True)


def best_by_playing(env):
    """The least cost over every legal sequence of actions."""
    costs = []
    for action in np.flatnonzero(env.action_masks()):
        twin = copy.deepcopy(env)
        _, reward, done, _, _ = twin.step(action)
        costs.append(-reward if done else best_by_playing(twin))
    return min(costs)


@pytest.mark.parametrize("seed", range(15))
def test_real_shares_agree_with_playing_every_sequence_of_actions(seed):
    network = tiny_network(seed, most_pairs=3)
    env = ESCCEnv(network, admission_control=True, blocking_power_w=30)
    env.reset()
    result = solve(network, blocking_power_w=30)
    assert result.total_power_w == pytest.approx(best_by_playing(env), rel=2e-6)


@pytest.mark.parametrize("seed", range(24))
def test_exact_agrees_with_highs_where_it_has_to_branch(seed):
    fields = [{}, {"max_power_w": 12.0, "open_probability": 0.9}, {"min_bandwidth_mhz": 30}][
        seed % 3
    ]
    network, frames = sized(9, 3, 3, seed, **fields), 3 + seed % 4
    ours, theirs = (solve(network, solver, frames=frames) for solver in ("exact", "milp"))
    assert ours.status == theirs.status
    assert ours.lower_bound_w == pytest.approx(theirs.total_power_w or math.inf, rel=3e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_replayed_as_actions_returns_minus_its_power(seed):
    network = sized(
        10, 6, 5, seed, **[{}, {"max_power_w": 30.0, "open_probability": 0.9}][seed % 2]
    )
    result = solve(network)
    env = ESCCEnv(network, invalid_action="raise", blocking_power_w=[None, 100][seed % 2])
    env.reset()
    rewards = [env.step(env.encode(p["channel"], p["relay"]))[1] for p in result.to_dict()["pairs"]]
    assert sum(rewards) == pytest.approx(-result.total_power_w, rel=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_optimum_scales_with_the_noise(scale):
    network = sized(14, 6, 5)
    scaled = solve(network.replace(noise_w=network.noise_w * scale), frames=20)
    assert scaled.status == "optimal"
    assert scaled.total_power_w == pytest.approx(
        solve(network, frames=20).total_power_w * scale, rel=2e-6
    )


@pytest.mark.parametrize("solver", ["exact", "milp", "bnb"])
def test_too_few_frames_is_proven_infeasible(solver):
    assert solve(sized(7, 3, 3), solver, frames=2, time_limit_s=60).status == "infeasible"


@pytest.mark.parametrize("solver", ["exact", "milp", "bnb", "grc", "direct", "search"])
def test_an_empty_network_costs_nothing(solver):
    result = solve(sized(0, 2, 2), solver)
    assert (result.status, result.total_power_w, len(result.allocation)) == ("optimal", 0, 0)


def test_a_heuristic_that_gives_up_does_not_claim_infeasibility():
    # Pair 0 takes the one relay, without which pair 1 cannot meet its rate.
    network = line_network(2, channels=2, rate_mbps=[0.2, 2], max_power_w=2)
    assert solve(network, "grc").status == "unknown"
    assert solve(network, "grc", order="heaviest").status == "feasible"
    assert solve(network, "direct").status == "infeasible"


@pytest.mark.parametrize("order", ["file", "heaviest", "cheapest"])
def test_grc_orders_match_the_environment_played_greedily(order):
    network = sized(7, 3, 3, seed=4)
    load = network.rate_mbps / network.link_gains()[:, 0]

    def played(sequence):
        fields = (
            "rate_mbps",
            "source_m",
            "destination_m",
            "pair_channels",
            "arrival_s",
            "departure_s",
        )
        env = ESCCEnv(network.replace(**{f: getattr(network, f)[sequence] for f in fields}))
        env.reset()
        return -sum(env.step(env.added_power_w().argmin())[1] for _ in sequence)

    sequence = {"file": range(7), "heaviest": np.argsort(-load), "cheapest": []}[order]
    while len(sequence) < 7:
        sequence = min(([*sequence, i] for i in range(7) if i not in sequence), key=played)
    assert solve(network, "grc", order=order).total_power_w == pytest.approx(played(list(sequence)))


@pytest.mark.parametrize("solver", ["exact", "search", "milp", "bnb"])
def test_a_time_limit_keeps_the_warm_start_and_an_honest_status(solver):
    network = sized(16, 8, 6)
    optimum = solve(network, frames=10)
    start = solve(network, "grc", frames=10)
    result = solve(network, solver, frames=10, time_limit_s=0, warm_start=start)
    assert result.status == "feasible"
    assert (
        result.lower_bound_w <= optimum.total_power_w <= result.total_power_w <= start.total_power_w
    )
    warm = solve(network, solver, frames=10, time_limit_s=0, warm_start=optimum.allocation)
    assert warm.total_power_w == pytest.approx(optimum.total_power_w)


@pytest.mark.parametrize(("solver", "size"), [("exact", (90, 30, 20)), ("milp", (30, 10, 10))])
def test_ctrl_c_returns_the_best_so_far(solver, size):
    network = sized(*size)
    start = solve(network, "search", frames=20, time_limit_s=0.1)
    solve(sized(9, 3, 3), solver, frames=5)
    timer = threading.Timer(2, _thread.interrupt_main)
    timer.start()
    try:
        result = solve(network, solver, frames=20, warm_start=start, gap=0, time_limit_s=120)
    finally:
        timer.cancel()
    assert (result.interrupted, result.status) == (True, "feasible")
    assert result.lower_bound_w < result.total_power_w <= start.total_power_w


def test_search_brackets_the_reference_optimum_closely():
    result = solve(
        load_network(REFERENCE / "15-20x10x10.json"), "search", frames=20, time_limit_s=60
    )
    assert 0.99 * 29.2203253 < result.lower_bound_w <= 29.2203254
    assert 29.2203252 <= result.total_power_w < 1.01 * 29.2203253


def test_the_pooled_bound_alone_proves_that_too_little_spectrum_is_infeasible(monkeypatch):
    monkeypatch.setattr(search, "_MOST_TABLE_BYTES", 0)
    network = sized(30, 0, 1, max_power_w=1e4)
    least_mhz = prepare(network, None).problem.curves["least_mhz"].sum()
    assert solve(network.replace(bandwidth_mhz=[1.01 * least_mhz]), gap=0.01).gap <= 0.01
    assert solve(network.replace(bandwidth_mhz=[0.8 * least_mhz])).status == "infeasible"


def test_the_pooled_bound_alone_is_close_where_many_pairs_stay_unserved(monkeypatch):
    monkeypatch.setattr(search, "_MOST_TABLE_BYTES", 0)
    network = faded(sized(36, 5, 5), 0)
    network = network.replace(rate_mbps=5 * network.rate_mbps)
    assert solve(network, "search", blocking_power_w=8, gap=0.05).gap <= 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "exakt"}, "did you mean 'exact'"),
        ({"frames": 0}, "frames"),
        ({"gap": float("nan")}, "gap"),
        ({"time_limit_s": -1}, "time_limit_s"),
        ({"solver": "grc", "order": "random"}, "order"),
        ({"order": "file"}, "option of exact"),
        ({"solver": "bnb", "blocking_power_w": 1}, "blocking_power_w"),
        ({"solver": "milp", "frames": 10**6}, "limit"),
        ({"warm_start": Allocation([7], [-1], [1])}, "warm_start: pair 0: no such channel"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(line_network(channels=2), **options)
