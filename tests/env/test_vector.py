import copy
import multiprocessing
import pickle
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

import escc_env
from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_env.env import simulator_of
from helpers import BRIEF_PRESETS, assert_same, legal_action, random_scenario, send_rewards

OLD_GYMNASIUM = not hasattr(gymnasium.vector, "AutoresetMode")


def compare_with_sync(scenario, mode, count, threads, **options):
    if OLD_GYMNASIUM and mode is not AutoresetMode.NEXT_STEP:
        pytest.skip("Gymnasium 1.0 has one mode to compare with")
    native = gymnasium.make_vec(
        "escc_env:ESCC-v0",
        count,
        scenario=scenario,
        autoreset_mode=mode,
        threads=threads,
        **options,
    )
    assert isinstance(native, ESCCVectorEnv)
    makers = [lambda: gymnasium.make("ESCC-v0", scenario=scenario, **options)] * count
    sync = SyncVectorEnv(makers) if OLD_GYMNASIUM else SyncVectorEnv(makers, autoreset_mode=mode)
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert_same(native.reset(seed=7), sync.reset(seed=7))
    rng, endings = np.random.default_rng(0), np.zeros(count)
    while endings.min() < 3:
        actions = rng.integers(native.single_action_space.n, size=count)
        step = native.step(actions)
        assert_same(step, sync.step(actions))
        endings += (ended := step[2] | step[3])
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(*(envs.reset(options={"reset_mask": ended}) for envs in (native, sync)))
    native.close()


@pytest.mark.parametrize(("count", "threads"), [(1, 1), (1, 2), (5, 1), (5, 2)])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("preset", BRIEF_PRESETS)
def test_the_native_batch_equals_sync_vector_env(preset, mode, count, threads):
    compare_with_sync(preset, mode, count, threads)


@pytest.mark.parametrize("seed", range(12))
def test_every_option_and_replay_equals_sync_vector_env(seed):
    scenario = random_scenario(seed)
    scenario = escc_env.generate(scenario, seed) if seed % 4 == 3 else scenario
    compare_with_sync(scenario, list(AutoresetMode)[seed % 3], 37, 1 + seed % 3)


@pytest.mark.parametrize("steps", [1, 10, 19])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_limit_on_steps_truncates_as_time_limit_does(mode, steps):
    compare_with_sync("paper", mode, 6, 1, max_episode_steps=steps)


@pytest.mark.skipif(OLD_GYMNASIUM, reason="Gymnasium 1.0 has no partial resets to compare with")
def test_seeds_can_be_listed_and_resets_partial():
    native, sync = ESCCVectorEnv(3), SyncVectorEnv([ESCCEnv] * 3)
    assert_same(native.reset(seed=[5, 2**63, 5]), sync.reset(seed=[5, 2**63, 5]))
    chosen = np.array([True, False, True])
    assert_same(
        *(e.reset(seed=[None, 1, 2], options={"reset_mask": chosen}) for e in (native, sync))
    )


@pytest.mark.skipif(OLD_GYMNASIUM, reason="Gymnasium 1.0 cannot list its own episode statistics")
def test_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(ESCCVectorEnv(4, "static"))
    envs = wrappers.NormalizeReward(
        wrappers.NormalizeObservation(wrappers.FlattenObservation(envs))
    )
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    for _ in range(10):
        observation, _, done, _, infos = envs.step(np.zeros(4, int))
    assert done.all()
    assert observation.shape == envs.observation_space.shape
    assert infos[2]["episode"]["r"] == pytest.approx(-envs.unwrapped.totals(2).energy_j)


def rewards_of(envs, steps=40):
    rng = np.random.default_rng(0)
    return np.array([envs.step(legal_action(rng, envs.action_masks()))[1] for _ in range(steps)])


def started_batch():
    envs = ESCCVectorEnv(6, "harsh", threads=2)
    envs.reset(seed=0)
    rewards_of(envs, 15)
    return envs


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_is_independent_and_has_the_same_future(clone):
    envs = started_batch()
    twin = clone(envs)
    assert_same(rewards_of(envs), rewards_of(twin))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_threaded_batch_goes_on_in_another_process(method):
    envs, context = started_batch(), multiprocessing.get_context(method)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=send_rewards, args=(envs, sender), daemon=True)
    child.start()
    assert receiver.poll(200)
    assert_same(receiver.recv(), envs.step(np.zeros(6, int))[1])
    child.join()


def test_closing_or_dropping_a_batch_ends_its_threads():
    before = set(threading.enumerate())
    closed, dropped = started_batch(), started_batch()
    helpers = set(threading.enumerate()) - before
    closed.close()
    del dropped
    for thread in helpers:
        thread.join(10)
    assert [thread.is_alive() for thread in helpers] == [False, False]


def test_outputs_are_not_overwritten_by_later_steps():
    envs = ESCCVectorEnv(3)
    envs.reset(seed=0)
    step = envs.step(np.zeros(3, int))
    kept = copy.deepcopy(step)
    rewards_of(envs)
    assert_same(step, kept)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ([0, 111], "environment 1: action: must be"),
        ([-1, 0], "environment 0: action: must be"),
        ([0, 110], "environment 1: action 110 .block. is illegal"),
        ([0.0, 1.0], "2 whole numbers"),
        ([0], "2 whole numbers"),
    ],
)
def test_one_bad_action_stops_the_whole_step(actions, cause):
    envs = ESCCVectorEnv(2, invalid_action="raise")
    envs.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        envs.step(actions)
    assert [envs.totals(env).decisions for env in range(2)] == [0, 0]


def test_stepping_needs_running_episodes():
    envs = ESCCVectorEnv(2, "static", autoreset_mode="Disabled", initial_pairs=1)
    with pytest.raises(ResetNeeded, match="before reset"):
        envs.step([0, 0])
    envs.reset()
    envs.step([0, 0])
    with pytest.raises(ResetNeeded, match="environment 0 has ended"):
        envs.step([0, 0])


def test_state_is_small_and_does_not_grow_with_the_horizon():
    sizes = [len(pickle.dumps(simulator_of(ESCCVectorEnv(100, horizon_s=h)))) for h in (20, 2000)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.01)
    assert sizes[0] / 100 < 32_000


def test_an_episode_without_pairs_ends_at_its_step_and_not_at_its_reset():
    envs = ESCCVectorEnv(1, "static", initial_pairs=0)
    envs.reset()
    assert [envs.step([110])[2][0] for _ in range(4)] == [True, False, True, False]
