"""A baseline acts on the environment that it was made for, or refuses."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_solvers import make_policy, tune_priced
from helpers import play, town, town_at


def noisy(env):
    return wrappers.TransformObservation(
        env, lambda o: o | {"request": o["request"] + np.float32(0.01)}, env.observation_space
    )


WRAPPERS = {
    "none": lambda env: env,
    "flat": wrappers.FlattenObservation,
    "normalised": lambda env: wrappers.NormalizeObservation(wrappers.FlattenObservation(env)),
    "filtered": lambda env: wrappers.FilterObservation(env, ["channels"]),
    "stacked": lambda env: wrappers.FrameStackObservation(env, 3),
    "noisy": noisy,
}


def calls(policy):
    return {
        "with info": policy,
        "with a copy of info": lambda observation, info: policy(observation, copy.deepcopy(info)),
        "predict": lambda observation, info: policy.predict(observation)[0],
    }


@pytest.mark.parametrize("call", calls(None))
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ["grc", "optimal"])
def test_behind_observation_wrappers_it_spends_the_same(name, wrapper, call):
    plain, env = ESCCEnv(horizon_s=4), WRAPPERS[wrapper](gymnasium.make("ESCC-v0", horizon_s=4))
    policy = calls(make_policy(name, env))[call]
    for seed in range(2):
        assert play(env, policy, seed) == play(plain, make_policy(name, plain), seed)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_it_may_be_made_before_the_wrappers_are_put_on(wrapper):
    inner = ESCCEnv()
    policy = make_policy("grc", inner)
    assert play(WRAPPERS[wrapper](inner), policy) == play(inner, policy)


@pytest.mark.parametrize("call", calls(None))
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ["grc", "optimal"])
@pytest.mark.parametrize("other", [copy.deepcopy, lambda env: ESCCEnv()], ids=["copy", "rebuilt"])
def test_in_another_environment_it_refuses(other, name, wrapper, call):
    own = WRAPPERS[wrapper](ESCCEnv())
    own.reset(seed=0)
    policy = calls(make_policy(name, own))[call]
    with pytest.raises(InputError, match="made for"):
        play(WRAPPERS[wrapper](other(own.unwrapped)), policy)


@pytest.mark.parametrize("wrapper", ["none", "flat"])
def test_even_one_foreign_observation_is_refused(wrapper):
    own, other = (WRAPPERS[wrapper](gymnasium.make("ESCC-v0")) for _ in range(2))
    own.reset(seed=0)
    with pytest.raises(InputError, match="made for"):
        make_policy("grc", own)(*other.reset(seed=1))


def test_a_wrapper_is_not_trusted_for_its_name():
    class Monitor(gymnasium.ObservationWrapper):
        def observation(self, observation):
            return observation | {"request": observation["request"] / 2}

    plain, env = ESCCEnv(horizon_s=4), Monitor(gymnasium.make("ESCC-v0", horizon_s=4))
    policy = calls(make_policy("grc", env))["predict"]
    assert play(env, policy) == play(plain, make_policy("grc", plain))


def test_a_flat_batch_is_told_from_one_that_differs_in_a_single_environment():
    own, other = (ESCCVectorEnv(3, observation="flat") for _ in range(2))
    policy, (observation, info) = make_policy("grc", own), own.reset(seed=[0, 1, 2])
    assert policy.predict(observation)[0].tolist() == policy(observation, info).tolist()
    with pytest.raises(InputError, match="made for"):
        policy.predict(other.reset(seed=[0, 1, 3])[0])


def test_a_batch_is_told_from_another():
    own, other = ESCCVectorEnv(3), ESCCVectorEnv(3)
    own.reset(seed=0)
    with pytest.raises(InputError, match="made for"):
        make_policy("grc", own)(*other.reset(seed=1))


def test_a_policy_copied_with_its_environment_plays_in_the_copy():
    env = ESCCEnv()
    start, policy = env.reset(seed=0), make_policy("tuned", env)
    twin, twins_policy = copy.deepcopy((env, policy))
    assert twins_policy(*start) == policy(*start)
    assert play(twin, twins_policy, 1) == play(env, policy, 1)


def test_fitted_prices_follow_a_change_of_scenario():
    env, indoors = ESCCEnv(), ESCCEnv(area_m=30)
    policy = make_policy("tuned", env)
    play(env, policy)
    env.scenario = indoors.scenario
    assert play(env, policy) == play(indoors, make_policy("tuned", indoors))


def test_tuning_on_a_function_is_tuning_on_its_training_episodes():
    def cell(rng):
        return town(rng).replace(noise_w=1e-10, max_power_w=None)

    listed = [cell(np.random.default_rng(2**32 + n)) for n in range(30)]
    prices = tune_priced(cell, episodes=30)
    assert prices == tune_priced(listed)
    assert prices != tune_priced([town_at(n) for n in range(30)])
