"""The solvers, the baselines and the bound where pairs reuse a channel."""

import functools
import itertools
import json
import math

import numpy as np
import pytest

import escc_env
import escc_experiments
from escc_env import ESCCEnv, InputError, ReuseColumn, generate
from escc_solvers import bound_j, make_policy, solve
from extended import reusing_scenario
from helpers import REFERENCE, checked_grc, play, unfitted
from reference import Place, Reference
from warned import with_idle_fields

RATES = REFERENCE / "rates"


@pytest.mark.parametrize("row", json.loads((RATES / "optima.json").read_text()))
@pytest.mark.parametrize("solver", ["exact", "search"])
def test_the_optimum_is_that_of_an_independent_implementation(row, solver):
    network = escc_env.load_network(RATES / row["network"]).replace(rules=row["rules"])
    assert solve(network, solver).total_power_w == pytest.approx(row["total_power_w"], rel=1e-5)


@with_idle_fields()
def small_network(seed):
    """Channels of one width leave the master fractional, so the tree must branch."""
    rng = np.random.default_rng(seed)
    choices = {
        "initial_pairs": [3, 5, 6, 7],
        "relays": [0, 1, 2],
        "channels": [1, 2, 2, 3],
        "max_bandwidth_mhz": [7, 7, 10],
        "link_m": [150, 400],
        "objective": ["power", "radiated"],
        "circuit_power_w": [0, 0.02],
        "blocking_power_w": [0.3, 5],
        "open_probability": [1, 1, 0.9],
        "shadowing_db": [0, 6],
        "rician_k": [None, None, 0],
        "noise_dbm_per_hz": [None, None, -140],
    }
    fields = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    return generate("reuse", seed, arrival_rate=0, mean_stay_s=None, horizon_s=1, **fields)


def brute_force(network, price_w):
    """Every way to fill the channels in turn, costed by the reference environment."""
    reference = Reference(network)
    while not reference.done:  # to see every pair
        reference.step(len(reference.actions) - 1)
    pairs, relays = range(network.n_pairs), range(network.n_relays)

    @functools.cache
    def cost_w(k, members, helpers):
        places = {i: Place(k, relay, 0) for i, relay in zip(members, helpers)}
        return reference.cost_w(k, places)

    @functools.cache
    def best_w(k, left, free):
        if k == network.n_channels:
            return len(left) * price_w if left else 0.0
        least_w = math.inf
        for size in range(len(left) + 1):
            for members in itertools.combinations(left, size):
                rest = tuple(i for i in left if i not in members)
                for helpers in itertools.product([None, *free], repeat=size):
                    used = [relay for relay in helpers if relay is not None]
                    if (
                        len(set(used)) == len(used)
                        and (own_w := cost_w(k, members, helpers)) < least_w
                    ):
                        others = tuple(j for j in free if j not in used)
                        least_w = min(least_w, own_w + best_w(k + 1, rest, others))
        return least_w

    return best_w(0, tuple(pairs), tuple(relays))


@pytest.mark.parametrize("seed", range(40))
def test_exact_equals_brute_force_and_the_bound_is_under_it(seed):
    network = small_network(seed)
    price_w = math.inf if seed % 4 == 0 else network.rules["blocking_power_w"]
    best_w, result = brute_force(network, price_w), solve(network, blocking_power_w=price_w)
    assert (result.total_power_w or math.inf) == pytest.approx(best_w, rel=2e-6)
    assert result.status == ("optimal" if best_w < math.inf else "infeasible")
    env = ESCCEnv(network)
    env.reset()
    assert bound_j(env) <= best_w


def test_networks_that_need_branching_get_the_optimum_that_a_long_search_finds():
    fields = {"initial_pairs": 12, "relays": 3, "channels": 3, "max_bandwidth_mhz": 7}
    networks = [generate("reuse", seed, **fields).at(0) for seed in range(150)]
    branched = [(n, result) for n in networks if (result := solve(n)).nodes > 1]
    assert len(branched) >= 3
    for network, result in branched[:6]:
        found_w = solve(network, "search", time_limit_s=0.3).total_power_w
        assert result.status == "optimal"
        assert result.total_power_w <= found_w * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_grc_takes_the_least_that_is_added_and_no_policy_beats_the_bound(seed):
    env = ESCCEnv(reusing_scenario(seed), invalid_action="raise")
    env.reset(seed=seed)
    least_j, checked = bound_j(env), checked_grc(env)
    efforts = {"lookahead": {"effort": 0.01}, "hindsight": {"effort": 0.2}}
    names = ("random", "online", "max-min", "quietest", *efforts)
    policies = [checked, *(unfitted(name, env, **efforts.get(name, {})) for name in names)]
    assert min(play(env, policy, seed) for policy in policies) >= least_j >= 0


def test_the_bound_is_close_under_the_optimal_policy():
    result = escc_experiments.evaluate(["optimal"], "reuse", 2, horizon_s=4)
    bounds_j = escc_experiments.evaluate(["bound"], "reuse", 2, horizon_s=4).bound_j
    assert (bounds_j <= result.energy_j("optimal")).all()
    assert (bounds_j > 0.98 * result.energy_j("optimal")).all()


def test_quietest_takes_the_channel_with_least_interference_at_the_destination():
    env = ESCCEnv("reuse")
    quietest, (observation, info), done = make_policy("quietest", env), env.reset(seed=0), False
    while not done:
        heard = (10 ** (4.0 * observation["reuse_channels"][:, : ReuseColumn.HARM_FIRST])).sum(1)
        usable = info["action_mask"][:-1].reshape(5, -1).any(1)
        channel = env.decode(action := quietest(observation, info))[0]
        assert channel is None or heard[channel] == pytest.approx(heard[usable].min(), rel=1e-4)
        observation, _, done, _, info = env.step(action)


def test_tuned_fits_one_listed_network_whose_cross_gains_change():
    network = generate(
        "reuse", shadowing_db=4, shadowing_time_s=2, initial_pairs=6, horizon_s=3, relays=2
    )
    result = escc_experiments.evaluate(None, network)
    assert list(result.rows) == ["random", "direct", "online", "grc", "tuned", "bound"]
    assert not result.failures


@pytest.mark.parametrize("solver", ["grc", "direct", "milp", "bnb"])
def test_the_other_solvers_refuse(solver):
    with pytest.raises(InputError, match="does not work with interference; use exact or search"):
        solve(small_network(0), solver)


def test_frames_and_general_refuse():
    with pytest.raises(InputError, match="frames: does not go with interference"):
        solve(small_network(0), frames=20)
    with pytest.raises(InputError, match="does not work with interference"):
        escc_experiments.evaluate(["general"], "reuse")
