"""A function, a list or a folder of networks as the scenario."""

import copy
import gc
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv, InputError, generate, load_scenario
from escc_env.env import simulator_of
from helpers import assert_same, legal_action, line_network, town, town_at

TOWNS = [town_at(seed) for seed in range(7)]
KINDS = {"function": (town, town_at), "list": (TOWNS, lambda seed: TOWNS[seed % 7])}
SMALL = {"relays": 3, "channels": 2}


def steps_of(env, **reset):
    """Everything that one episode shows, under actions that depend only on the masks."""
    rng, steps = np.random.default_rng(0), [env.reset(**reset)]
    while len(steps[-1]) == 2 or not steps[-1][2]:
        steps.append(env.step(legal_action(rng, steps[-1][-1]["action_mask"])))
    return steps


@pytest.mark.parametrize("kind", KINDS)
def test_each_episode_is_its_network_replayed_alone(kind):
    scenario, network_at = KINDS[kind]
    env = gymnasium.make("ESCC-v0", scenario=scenario, blocking_power_w=7)
    for seed in [*range(80), None, None]:
        steps = steps_of(env, seed=seed)
        network = network_at(env.unwrapped.episode_seed)
        alone = ESCCEnv(network, blocking_power_w=7)
        assert_same(steps, steps_of(alone))
        assert env.unwrapped.episode() == network.replace(rules={"blocking_power_w": 7})
        assert env.unwrapped.can_block == alone.can_block


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(("count", "threads"), [(1, 1), (3, 2), (40, 2)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_plays_the_episodes_of_single_environments(kind, count, threads, mode):
    scenario = load_scenario(KINDS[kind][0])
    envs, singles = (
        ESCCVectorEnv(count, scenario, mode, threads),
        [ESCCEnv(scenario) for _ in range(count)],
    )
    observations, _ = envs.reset(seed=5)
    own = [env.reset(seed=5 + n)[0] for n, env in enumerate(singles)]
    rng, waiting = np.random.default_rng(0), np.zeros(count, bool)
    for _ in range(50):
        assert_same(observations, {key: np.array([o[key] for o in own]) for key in observations})
        actions = legal_action(rng, observations["mask"])
        observations, rewards, ended, _, _ = envs.step(actions)
        for n, env in enumerate(singles):
            if waiting[n]:
                own[n] = env.reset()[0]
                continue
            own[n], *outcome, _, _ = env.step(actions[n])
            assert outcome == [rewards[n], ended[n]]
            if ended[n] and mode != "NextStep":
                own[n] = env.reset()[0]
        if mode == "Disabled" and ended.any():
            observations, _ = envs.reset(options={"reset_mask": ended})
        waiting = ended & (mode == "NextStep")


def test_a_folder_is_read_in_name_order_and_a_list_may_hold_paths(tmp_path):
    names = ["b.json", "a.json.gz", "c.JSON"]
    for name, network in zip(names, TOWNS):
        escc_env.save_network(network, tmp_path / name)
    (tmp_path / "README.txt").write_text("not a network")
    (tmp_path / ".hidden.json").write_text("nor this")
    assert [generate(tmp_path, seed) for seed in range(4)] == [TOWNS[n] for n in (1, 0, 2, 1)]
    assert generate([TOWNS[5], str(tmp_path / "c.JSON")], 1) == TOWNS[2]
    (tmp_path / "mine.toml").write_text('networks = "."\nhandover = false\n')
    assert load_scenario(tmp_path / "mine.toml") == load_scenario(tmp_path, handover=False)


def test_a_scenario_file_cannot_name_code(tmp_path):
    (tmp_path / "mine.toml").write_text('networks = "helpers:town"')
    with pytest.raises(InputError, match="cannot be read"):
        load_scenario(tmp_path / "mine.toml")
    assert generate("helpers:town", 3) == town_at(3)


@pytest.mark.parametrize("kind", KINDS)
def test_physics_that_the_user_sets_holds_for_every_network(kind):
    scenario, network_at = KINDS[kind]
    env = ESCCEnv(scenario, max_power_w=0.5, horizon_s=3)
    for seed in range(5):
        alone = ESCCEnv(network_at(seed), max_power_w=0.5, horizon_s=3)
        assert_same(steps_of(env, seed=seed), steps_of(alone))


@pytest.mark.parametrize("observation", ["compact", "full"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_checker_accepts_it_and_a_copy_has_the_same_future(kind, observation):
    env = gymnasium.make("ESCC-v0", scenario=KINDS[kind][0], observation=observation).unwrapped
    check_env(env, skip_render_check=True)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(3):
        steps = steps_of(env)
        for twin in twins:
            assert_same(steps_of(twin), steps)


def test_a_network_given_at_reset_is_played_once_under_the_scenarios_rules():
    env, plain = (ESCCEnv("harsh", **SMALL) for _ in range(2))
    for network in TOWNS:
        alone = ESCCEnv(network, blocking_power_w=20)
        assert_same(steps_of(env, seed=1, options={"network": network}), steps_of(alone))
        assert env.episode() == network.replace(rules={"blocking_power_w": 20})
        plain.reset(seed=1)
        assert_same(steps_of(env), steps_of(plain))


def test_a_batch_takes_one_network_or_one_for_each_environment():
    envs, drawn = ESCCVectorEnv(3, **SMALL), ESCCEnv(**SMALL)
    first = [ESCCEnv(network).reset()[0]["request"] for network in TOWNS]
    assert_same(envs.reset(options={"network": TOWNS[0]})[0]["request"], np.array(first[:1] * 3))
    shown = envs.reset(seed=0, options={"network": [TOWNS[1], None, TOWNS[2]]})[0]["request"]
    assert_same(shown, np.array([first[1], drawn.reset(seed=1)[0]["request"], first[2]]))


CURRICULUM = [
    load_scenario("harsh", **SMALL, horizon_s=9),
    load_scenario("static", **SMALL, time_sharing="paper"),
    load_scenario(town),
    load_scenario("crowded", **SMALL, horizon_s=2),
    load_scenario(TOWNS),
    load_scenario(
        **SMALL, site=escc_env.Site(gains=np.random.default_rng(0).random((7, 7)) * 1e-10)
    ),
    load_scenario(**SMALL, site=escc_env.Site(positions_m=np.arange(16).reshape(8, 2) ** 2)),
    load_scenario(TOWNS[3]),
]


def test_an_assigned_scenario_takes_over_at_the_next_reset_and_not_before():
    env, before = ESCCEnv(CURRICULUM[-1]), ESCCEnv(CURRICULUM[-1])
    for scenario in CURRICULUM * 2:
        assert_same(env.reset(seed=4), before.reset(seed=4))
        env.scenario = scenario
        assert (env.scenario, env.episode()) == (scenario, before.episode())
        assert_same(env.step(0), before.step(0))
        assert env.snapshot() == before.snapshot()
        before = ESCCEnv(scenario)
        assert_same(steps_of(env, seed=2), steps_of(before, seed=2))


def test_a_batch_changes_scenario_as_each_of_its_episodes_ends():
    native = ESCCVectorEnv(9, CURRICULUM[1], threads=2)
    sync = gymnasium.vector.SyncVectorEnv([lambda: ESCCEnv(CURRICULUM[1])] * 9)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    rng = np.random.default_rng(0)
    for scenario in CURRICULUM * 2:
        native.scenario = scenario
        for env in sync.envs:
            env.scenario = scenario
        for _ in range(15):
            actions = rng.integers(9, size=9)
            assert_same(native.step(actions)[:4], sync.step(actions)[:4])


def test_a_scenario_assigned_to_one_of_gymnasiums_wrappers_is_not_lost():
    env = gymnasium.wrappers.FlattenObservation(gymnasium.make("ESCC-v0"))
    for scenario in ("static", "crowded"):
        env.scenario = scenario
        env.reset(seed=0)
        assert env.unwrapped.episode() == generate(scenario, 0)
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(ESCCVectorEnv(2))
    envs.reset()
    envs.scenario = "static"
    envs.step(np.zeros(2, int))
    assert envs.unwrapped.scenario == load_scenario("static")


def test_a_users_own_wrapper_keeps_an_attribute_of_that_name():
    class Labelled(gymnasium.Wrapper):
        scenario = None

    env = Labelled(ESCCEnv())
    env.scenario = "urban"
    env.reset(seed=0)
    assert (env.scenario, env.unwrapped.scenario) == ("urban", load_scenario("paper"))


@pytest.mark.parametrize("make", [ESCCEnv, lambda **fields: ESCCVectorEnv(2, **fields)])
@pytest.mark.parametrize(
    ("start", "change", "cause"),
    [
        ({}, {"relays": 9}, "9 relays and 10 channels"),
        ({}, {"observation": "full"}, "would change the space"),
        ({"observation": "flat"}, {"observation": "compact"}, "would change the space"),
        ({"observation": "full"}, {"observation": "full", "arrival_rate": 3}, "rows of pairs"),
    ],
)
def test_a_change_that_would_alter_the_spaces_is_refused(make, start, change, cause):
    env = make(**start)
    with pytest.raises(InputError, match=cause):
        env.scenario = load_scenario(**change)
    with pytest.raises(InputError, match="network: has 3 relays and 2 channels"):
        env.reset(options={"network": TOWNS[0]})
    assert_same(env.reset(seed=0), make(**start).reset(seed=0))


def _raise(rng):
    raise KeyError("rain")


FAULTS = [
    (_raise, "raised KeyError: 'rain'"),
    (lambda rng: [1], r"must return a Network, but returned \[1\]"),
    (lambda rng: line_network(), "gave 1 relays and 1 channels, but all episodes must have 3"),
]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("fault", "cause"), FAULTS)
def test_a_failing_function_is_named_with_its_seed_and_the_batch_goes_on(fault, cause, mode):
    def moody(rng):
        return fault(rng) if rng.bit_generator.seed_seq.entropy % 5 == 3 else town(rng)

    envs = ESCCVectorEnv(2, moody, mode)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=f"for seed 3, moody {cause}"):
        envs.reset(seed=2)
    failures = steps = 0
    while failures < 4:
        before = [envs.totals(n) for n in range(2)]
        try:
            envs.step([0, 0])
            steps += 1
        except InputError:
            failures += 1
            assert [envs.totals(n) for n in range(2)] == before
    assert steps > 20


def test_more_pairs_than_the_full_observation_has_rows_for_are_refused():
    def crowd(rng):
        return line_network(500 if rng.bit_generator.seed_seq.entropy == 99 else 2)

    with pytest.raises(InputError, match="seed 99 needs 500 rows of pairs"):
        ESCCEnv(crowd, observation="full").reset(seed=99)
    env = ESCCEnv(crowd)
    assert len(steps_of(env, seed=99)) == 501


@pytest.mark.parametrize(
    ("scenario", "fields", "cause"),
    [
        ([], {}, "at least one"),
        ([TOWNS[0], 3], {}, r"scenario\[1\]: must be a Network or a path, got 3"),
        ([TOWNS[0], line_network()], {}, r"scenario\[1\]: has 1 relays and 1 channels"),
        (TOWNS, {"arrival_rate": 2}, "arrival_rate: does not apply"),
        (town, {"network": TOWNS[0]}, "one or the other"),
        ("helpers:nothing", {}, "cannot be loaded"),
    ],
)
def test_bad_lists_and_fields_are_named(scenario, fields, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(scenario, **fields)


def memory_of(make):
    gc.collect()
    tracemalloc.start()
    kept = make()
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del kept
    return size


def test_memory_is_linear_in_the_list_and_not_multiplied_by_the_environments():
    networks = [generate("paper", seed % 50) for seed in range(600)]

    def native(envs, count):
        return memory_of(lambda: ESCCVectorEnv(envs, networks[:count]))

    def separate(count):
        envs = [gymnasium.make("ESCC-v0", scenario=networks[:count]) for _ in range(4)]
        return [(env, env.spec, env.reset()) for env in envs]

    native(8, 200), separate(1)  # loads compiled code
    growth = native(8, 400) - native(8, 200)
    assert native(8, 600) - native(8, 400) == pytest.approx(growth, rel=0.1)
    assert native(200, 400) - native(200, 200) == pytest.approx(growth, rel=0.1)
    assert memory_of(lambda: separate(600)) - memory_of(lambda: separate(400)) < growth / 3


def test_a_functions_networks_are_not_kept():
    envs = ESCCVectorEnv(8, lambda rng: line_network(1))
    envs.reset(seed=0)
    sizes = []
    for _ in range(600):
        envs.step(np.zeros(8, int))
        sizes.append(len(simulator_of(envs).catalogue.entries))
    assert max(sizes) <= 256


def test_a_field_that_a_function_cannot_take_comes_with_advice():
    with pytest.raises(InputError, match=r"channels: .*make it a keyword of your function"):
        ESCCEnv(town, channels=3)
