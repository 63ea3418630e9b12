"""`lookahead` and `hindsight`."""

import copy
import itertools

import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_experiments import evaluate
from escc_solvers import TRAINING_SEEDS, make_policy
from escc_solvers.policies.tuned import fit_tuned
from extended import any_scenario
from helpers import play, unfitted


def recorded(env, policy, seed):
    actions = []

    def noting(observation, info):
        actions.append(policy(observation, info))
        return actions[-1]

    return play(env, noting, seed), actions


def best_energy(env):
    """By trying every sequence of legal actions."""
    energies = []
    for action in np.flatnonzero(env.action_masks()):
        twin = copy.deepcopy(env)
        energies.append(twin.totals.energy_j if twin.step(action)[2] else best_energy(twin))
    return min(energies)


@pytest.mark.parametrize("seed", range(8))
def test_hindsight_finds_the_best_actions_of_tiny_episodes(seed):
    env = ESCCEnv(initial_pairs=4, relays=2, channels=1 + seed % 2, arrival_rate=0, horizon_s=9)
    env.reset(seed=seed)
    best = best_energy(env)
    assert play(env, unfitted("hindsight", env), seed) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(60))
def test_hindsights_actions_replay_and_never_spend_more_than_priced(seed):
    env = ESCCEnv(any_scenario(seed), invalid_action="raise")
    energy, actions = recorded(env, unfitted("hindsight", env, effort=0.005), seed)
    plain = ESCCEnv(env.scenario)
    assert play(plain, lambda *_: actions.pop(0), seed) == energy
    assert energy <= play(env, unfitted("priced", env), seed) * (1 + 1e-12)


def test_hindsight_plans_again_after_other_actions():
    env = ESCCEnv("harsh", horizon_s=9, invalid_action="raise")
    energies = []
    for name, options in (("hindsight", {"effort": 0.02}), ("priced", {})):
        policy, count = unfitted(name, env, **options), itertools.count()

        def meddled(observation, info, policy=policy, count=count):
            action = policy(observation, info)
            return int(info["action_mask"].argmax()) if next(count) < 3 else action

        energies.append(play(env, meddled))
    assert energies[0] < energies[1]


@pytest.mark.parametrize("seed", range(40))
def test_lookahead_takes_legal_actions_that_do_not_depend_on_the_future(seed):
    env = ESCCEnv(any_scenario(seed), invalid_action="raise")
    policy = unfitted("lookahead", env, effort=0.02)
    (observation, info), done = env.reset(seed=seed), False
    while not done:
        action, fork = policy(observation, info), env.fork(seed)
        assert unfitted("lookahead", fork, effort=0.02)(*fork.observe()) == action
        observation, _, done, _, info = env.step(action)


def test_lookahead_spends_less_than_priced():
    env = ESCCEnv()
    ours, theirs = (
        sum(play(env, policy, seed) for seed in TRAINING_SEEDS[:40])
        for policy in (unfitted("lookahead", env, effort=0.2), unfitted("priced", env))
    )
    assert ours < 0.98 * theirs


@pytest.mark.parametrize("name", ["lookahead", "hindsight"])
def test_a_planner_repeats_for_its_seed_alone_and_in_a_batch(name):
    env, envs = ESCCEnv(), ESCCVectorEnv(2)
    runs = [recorded(env, unfitted(name, env, effort=0.02, seed=s), 1)[1] for s in (4, 4, 5)]
    assert runs[0] == runs[1] != runs[2]
    policy, (observation, info) = unfitted(name, envs, effort=0.02, seed=4), envs.reset(seed=0)
    for expected in runs[0]:
        actions = policy(observation, info)
        assert actions[1] == expected
        observation, _, _, _, info = envs.step(actions)


def test_on_replayed_networks_lookahead_needs_a_scenario_and_hindsight_does_not():
    networks = [escc_env.generate("paper", seed, initial_pairs=5 + 20 * seed) for seed in range(2)]
    env = ESCCEnv(networks, invalid_action="raise")
    with pytest.raises(InputError, match="compare with general and hindsight"):
        unfitted("lookahead", env)
    policies = (
        unfitted("lookahead", env, effort=0.1, scenario="paper"),
        unfitted("hindsight", env, effort=0.05),
    )
    for seed, policy in itertools.product(range(2), policies):
        assert play(env, policy, seed) < play(env, make_policy("random", env), seed) / 1.5


@pytest.mark.parametrize("options", [{"effort": 0}, {"effort": "much"}, {"seed": -1}, {"depth": 2}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        unfitted("lookahead", ESCCEnv(), **options)


@pytest.mark.parametrize("name", ["lookahead", "hindsight"])
def test_without_prices_a_planner_starts_from_tuneds(name):
    env = ESCCEnv(relays=7, channels=6, initial_pairs=14, horizon_s=3)
    (prices,) = fit_tuned(env.scenario).prices
    given = {
        f"{kind}_price_w": getattr(prices, f"{kind}_w") for kind in ("relay", "channel", "mhz")
    }
    fitted, priced, greedy = (
        [play(env, make_policy(name, env, effort=0.001, **options), seed) for seed in range(3)]
        for options in ({}, given, {"relay_price_w": 0})
    )
    assert fitted == priced != greedy
    result = evaluate({"it": f"{name}(effort=0.001)"}, env.scenario, 3)
    assert result.energy_j("it") == pytest.approx(fitted)
