import gymnasium
import numpy as np
import pytest

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv, InputError, check_allocation
from escc_solvers import (
    TEST_SEEDS,
    TRAINING_SEEDS,
    VALIDATION_SEEDS,
    make_policy,
    solve,
    tune_priced,
)
from escc_solvers.policies.playing import play_batched
from extended import any_scenario
from helpers import (
    BRIEF_PRESETS,
    ENERGIES,
    EXACT_PRESETS,
    PRESETS,
    REFERENCE,
    line_network,
    play,
    random_scenario,
    unfitted,
)

IN_THE_PAPER = {"blocking_power_w", "admission_control", "handover", "time_sharing"}
HEURISTICS = ["random", "direct", "online", "grc", "priced"]


@pytest.mark.parametrize("policy", ["online", "grc", "optimal"])
@pytest.mark.parametrize("episode", ENERGIES)
def test_policies_give_the_reference_energies(episode, policy):
    sharing = "paper" if policy == "online" else "optimal"
    env = gymnasium.make("escc_env:ESCC-v0", scenario=REFERENCE / episode, time_sharing=sharing)
    assert play(env, unfitted(policy, env)) == pytest.approx(ENERGIES[episode][policy], rel=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_greedy_policies_take_the_least_priced_power(seed):
    env = ESCCEnv(random_scenario(seed), invalid_action="raise")
    grc, direct = make_policy("grc", env), make_policy("direct", env)
    priced = make_policy("priced", env, relay_price_w=0.4, channel_price_w=0.2, mhz_price_w=0.01)
    channel, option = np.divmod(np.arange(env.action_space.n), env.scenario.relays + 1)
    observation, _ = env.reset(seed=seed)
    done = False
    while not done:
        added = env.added_power_w()
        empty = ~np.isin(channel, [*env.allocation().channel, env.scenario.channels])
        widths_mhz = np.append(env.snapshot().bandwidth_mhz, 0)[channel]
        costs = added + 0.4 * (option > 0) + 0.2 * empty + 0.01 * widths_mhz
        assert added[grc(observation)] == pytest.approx(added.min(), rel=1e-9)
        assert costs[priced(observation)] == pytest.approx(costs.min(), rel=1e-9)
        if added[option == 0].min() < np.inf:
            assert added[direct(observation)] == pytest.approx(added[option == 0].min(), rel=1e-9)
        observation, _, done, _, _ = env.step([grc, direct, priced][seed % 3](observation))


def test_random_is_uniform_over_the_legal_actions():
    envs = ESCCVectorEnv(3000, line_network(channels=2, relay_channels=[[False, True]]))
    counts = np.bincount(make_policy("random", envs)(*envs.reset(seed=0)), minlength=5)
    assert counts == pytest.approx([1000, 0, 1000, 1000, 0], rel=0.1)


@pytest.mark.parametrize("policy", HEURISTICS)
@pytest.mark.parametrize("preset", PRESETS)
def test_batched_policies_equal_their_single_forms(preset, policy):
    env = ESCCEnv(preset, invalid_action="raise")
    single = [play(env, unfitted(policy, env), seed) for seed in range(4)]
    batched = play_batched(lambda envs: unfitted(policy, envs), env.scenario, range(4))
    assert [played.energy_j for played in batched] == pytest.approx(single, rel=1e-12)


@pytest.mark.parametrize(
    "scenario",
    [*(p for p in BRIEF_PRESETS if p.id in EXACT_PRESETS), *map(any_scenario, range(70))],
    ids=lambda _: "",
)
def test_no_policy_spends_less_than_the_bound(scenario):
    env, priced = ESCCEnv(scenario, switch_energy_j=0), ESCCEnv(scenario)
    optimal = make_policy("optimal", env, effort=0.05)
    faults = []

    def inspect(env):
        faults.extend(
            check_allocation(env.snapshot(), env.allocation(), allow_unserved=env.can_block)
        )

    for seed in range(2):
        env.observer = inspect
        energy, bound = play(env, optimal, seed), optimal.bound_j
        assert faults == []
        assert bound <= energy * (1 + 1e-9)
        loose = 0.98 if env.episode().rules.keys() <= IN_THE_PAPER else 0.9
        assert bound >= energy * (loose if optimal.cut_short else 1 - 2e-6)
        for name in HEURISTICS:
            assert play(priced, unfitted(name, priced), seed) >= bound * (1 - 1e-12)
            assert priced.totals.reconfigurations == 0


def test_optimal_solves_again_after_every_event():
    network = escc_env.generate("paper", 1)
    times = np.unique(np.r_[network.arrival_s, network.departure_s, 20].clip(max=20))
    powers = [solve(network.at(time_s)).total_power_w for time_s in times[:-1]]
    env = ESCCEnv(network)
    assert play(env, make_policy("optimal", env)) == pytest.approx(
        np.diff(times) @ powers, rel=2e-6
    )


def test_optimal_drops_no_pair_in_an_episode_where_no_policy_could():
    drawn = ESCCEnv(open_probability=0.95, relays=1, area_m=2000, blocking_power_w=100)
    replayed = ESCCEnv(escc_env.generate(drawn.scenario))
    energies = [play(env, make_policy("optimal", env)) for env in (drawn, replayed)]
    assert energies[0] == energies[1]
    assert drawn.totals.blocked_time_s == 0


def test_spare_channels_do_not_stall_the_proof():
    env = ESCCEnv("static", initial_pairs=16, channels=20)
    optimal = make_policy("optimal", env)
    play(env, optimal)
    assert optimal.cut_short == 0


def test_a_solve_cut_short_still_gives_a_valid_bound():
    env = ESCCEnv()
    hasty = make_policy("optimal", env, effort=1e-4)
    energy = play(env, hasty)
    bound = hasty.bound_j
    assert hasty.cut_short > 0
    assert 0 < bound < play(env, make_policy("optimal", env)) <= energy


def test_predict_has_the_shape_of_sb3():
    env = ESCCEnv()
    policy, (observation, info) = make_policy("grc", env), env.reset(seed=0)
    action, state = policy.predict(observation, deterministic=True)
    assert (action.shape, action, state) == ((), policy(observation, info), None)
    assert policy.predict({k: v[None] for k, v in observation.items()})[0].shape == (1,)


def test_tuned_prices_beat_grc_on_other_seeds():
    scenario = escc_env.load_scenario(relays=3, channels=5)
    prices = tune_priced(scenario, episodes=100)

    def energy(name, **options):
        played = play_batched(
            lambda e: unfitted(name, e, **options), scenario, VALIDATION_SEEDS[:300]
        )
        return sum(episode.energy_j for episode in played)

    assert energy("priced", **prices) < 0.99 * energy("grc")
    assert TEST_SEEDS.stop <= VALIDATION_SEEDS.start < VALIDATION_SEEDS.stop <= TRAINING_SEEDS.start


def test_bad_policies_are_named():
    with pytest.raises(InputError, match="did you mean 'grc'"):
        make_policy("gcr", ESCCEnv())
    with pytest.raises(InputError, match="relay_price_w"):
        make_policy("priced", ESCCEnv(), relay_price_w=-1)
    with pytest.raises(InputError, match="single environment"):
        make_policy("optimal", ESCCVectorEnv(2))
    with pytest.raises(InputError, match="ESCC-v0"):
        make_policy("grc", gymnasium.make("CartPole-v1"))
