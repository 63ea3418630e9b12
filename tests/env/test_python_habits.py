"""Copies, pickles, sequences, edited files, wrappers and locks do what Python's users expect."""

import collections
import copy
import errno
import fcntl
import pickle

import gymnasium
import numpy as np
import pytest

from escc_env import (
    ESCCEnv,
    ESCCVectorEnv,
    InputError,
    ShortlistEnv,
    ShortlistVectorEnv,
    generate,
    load_scenario,
)
from escc_env.files.folders import claim
from escc_solvers import shortlist_policy
from helpers import assert_same, line_network, play_actions, town_at, unfitted
from warned import warnings_of

TOWNS = [town_at(seed) for seed in range(3)]


def through_buffers(value, received):
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[received(buffer) for buffer in buffers])


def read_only(value):
    return through_buffers(value, lambda buffer: bytes(buffer.raw()))


def sharing_memory(value):
    return through_buffers(value, lambda buffer: buffer)


def started(env):
    env.reset(seed=0)
    return env


ENVS = {
    "single": lambda: started(ESCCEnv(TOWNS)),
    "shortlist": lambda: started(ShortlistEnv()),
    "batch": lambda: started(ESCCVectorEnv(2, TOWNS, max_episode_steps=9)),
    "shortlists": lambda: started(ShortlistVectorEnv(2)),
    "forks": lambda: started(ESCCEnv()).fork(1, num_envs=3),
}


def forty_steps(env):
    steps = []
    for n in range(40):
        single = isinstance(env, ESCCEnv)
        steps.append(env.step(n % 3 if single else np.full(env.num_envs, n % 3)))
        if single and steps[-1][2]:
            env.reset()
    return steps


@pytest.mark.parametrize("duplicate", [copy.copy, read_only, sharing_memory])
@pytest.mark.parametrize("kind", ENVS)
def test_a_duplicate_plays_on_and_leaves_the_original_where_it_was(kind, duplicate):
    env, expected = ENVS[kind](), forty_steps(ENVS[kind]())
    assert_same(forty_steps(duplicate(env)), expected)
    assert_same(forty_steps(env), expected)


def test_a_shallow_copy_calls_the_same_observer():
    class Counter:
        calls = 0

        def __call__(self, env):
            self.calls += 1

    env = started(ESCCEnv(line_network()))
    env.observer = Counter()
    copy.copy(env).step(0)
    assert (env.observer.calls, env.time_s) == (1, 0)


def first_choice(rows):
    return rows[:, :4].argmin(1)


@pytest.mark.parametrize("name", ["priced", "lookahead", "shortlisted"])
def test_a_policy_that_arrives_read_only_chooses_as_before(name):
    def actions(env, policy):
        chosen = []
        for seed in range(2):
            step = env.reset(seed=seed)
            chosen.append(policy(step[0]))
            chosen.append(policy(env.step(chosen[-1])[0]))
        return chosen

    env = ESCCEnv([generate("paper", seed) for seed in range(2)])
    options = {"scenario": "paper", "effort": 0.01} if name == "lookahead" else {}
    shortlisted = name == "shortlisted"
    policy = shortlist_policy(first_choice, env) if shortlisted else unfitted(name, env, **options)
    before = actions(env, policy)
    assert actions(*read_only((env, policy))) == before


def test_totals_are_equal_only_if_all_their_energies_are():
    cheap, again, dear = (
        play_actions(line_network(), [0], circuit_power_w=watts)[0].totals for watts in (1, 1, 2)
    )
    assert [cheap == again, cheap != again, cheap == dear, cheap != dear] == [
        True,
        False,
        False,
        True,
    ]
    assert len({cheap, again, dear}) == 2


@pytest.mark.parametrize("kind", [collections.UserList, collections.deque])
def test_any_sequence_serves_as_a_list(kind):
    assert load_scenario(kind(TOWNS)) == load_scenario(TOWNS)
    envs = ESCCVectorEnv(3, TOWNS)
    resets = (envs.reset(seed=k([5, 3, 4]), options={"network": k(TOWNS)}) for k in (kind, list))
    assert_same(*resets)
    assert ShortlistEnv(size=kind([1, 3])).action_space.n == 6
    gains = [[[1e-9, 2e-9], [3e-9, 4e-9], [5e-9, 6e-9]]]
    assert line_network(channels=2).with_gains(kind(gains)).link_gains().tolist() == gains


class Mine(gymnasium.Wrapper):
    def __init__(self, env, scenario):
        super().__init__(env)
        self.scenario = scenario


def test_a_scenario_that_is_set_on_the_users_own_wrapper_is_played():
    env = started(type("Own", (gymnasium.Wrapper,), {})(ESCCEnv()))
    env.scenario = "crowded"  # as SB3's set_attr does
    assert started(env).unwrapped.episode() == generate("crowded", 0)


def test_a_scenario_on_the_users_own_wrapper_is_refused_unless_it_is_played(tmp_path):
    (tmp_path / "a.toml").write_text("arrival_rate = 2")
    towns = [generate("paper", seed) for seed in range(2)]
    others = ["static", load_scenario("crowded"), towns, towns[0], lambda rng: towns[0]]
    for other in [*others, tmp_path / "a.toml"]:
        with pytest.raises(InputError, match="the wrapper Mine holds one that is not being played"):
            started(Mine(ESCCEnv(), other))
        with warnings_of(__file__) as said:
            started(Mine(ESCCEnv(other, noise_w=1e-9), other))
            Mine(ESCCEnv(), other).reset(options={"network": towns[0]})
            for label in ("urban", 3, None, {"name": "paper"}, "paper"):
                started(Mine(ESCCEnv(), label))
        assert said == []


CELL = "import escc_env\n{}\ndef cell(rng):\n    return escc_env.generate(initial_pairs={})\n"


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_the_error_names_the_lock_file(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, "No locks")

    (tmp_path / ".escc-lock").write_text("12345\nanother-node\n")
    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(InputError, match=r"\.escc-lock"), claim(tmp_path, "a/1", {}, {}):
        pass
