"""A model plays with the actions, observations, mask and normalisation that it learned, or not."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from escc_agents import export_agent, load_agent
from escc_env import ESCCEnv, InputError, ShortlistEnv
from escc_experiments import batched, evaluate, on_shortlist
from helpers import TRAINED

SMALL = {"relays": 2, "channels": 3, "horizon_s": 4}
QUICK = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def scored(policy):
    return evaluate({"m": policy}, episodes=2, **SMALL).energy_j("m")


def refused(policy, cause):
    with pytest.raises(InputError, match=cause):
        scored(policy)


def by_sb3(model, envs):
    return [(envs.seed(s), -evaluate_policy(model, envs, 1, warn=False)[0])[1] for s in range(2)]


def one(env):
    return DummyVecEnv([lambda: env])


class ChannelOnly(gymnasium.ActionWrapper):
    action_space = gymnasium.spaces.Discrete(3)

    def action(self, k):
        return 3 * k + int(self.unwrapped.added_power_w()[3 * k : 3 * k + 3].argmin())


def test_a_model_plays_only_in_its_own_space_of_actions():
    model = PPO("MultiInputPolicy", ChannelOnly(ESCCEnv(**SMALL)), seed=0)
    refused(model, "another action space.*returns the wrapped environment and the model")
    expected = by_sb3(model, model.get_env())
    assert scored(lambda env: (ChannelOnly(env), model)) == pytest.approx(expected, rel=1e-6)
    refused(lambda env: (ChannelOnly(env), PPO("MultiInputPolicy", env)), "another action space")
    masked = MaskablePPO("MultiInputPolicy", ChannelOnly(ESCCEnv(**SMALL)))
    with pytest.warns(UserWarning, match="10 entries for 3 actions"):
        assert np.isnan(scored(lambda env: (ChannelOnly(env), masked))).all()
    with pytest.raises(InputError, match="another action space"):
        load_agent(TRAINED, ChannelOnly(ESCCEnv(**SMALL)))


def cheapest(env):
    added_w = env.unwrapped.added_power_w()
    return np.arange(added_w.shape[-1]) == added_w.argmin(-1)[..., None]


class CheapestOfMany(gymnasium.vector.VectorWrapper):
    action_masks = cheapest


def test_a_wrappers_mask_is_used():
    """It leaves one action, so any model must play as the rule that picks it."""
    expected = scored(lambda env: lambda *_: env.unwrapped.added_power_w().argmin())
    model = MaskablePPO("MultiInputPolicy", ESCCEnv(**SMALL), seed=0)
    assert scored(model) != pytest.approx(expected)
    for factory in (
        lambda env: (ActionMasker(env, cheapest), model),
        lambda env: (one(wrappers.TimeLimit(ActionMasker(env, cheapest), 999)), model),
        batched(lambda envs: (CheapestOfMany(envs), model)),
        lambda env: (masked := ActionMasker(env, cheapest), load_agent(TRAINED, masked)),
    ):
        assert scored(factory) == pytest.approx(expected)


def test_a_model_that_learned_under_a_narrower_mask_is_refused_without_it():
    narrow, usual = (
        MaskablePPO("MultiInputPolicy", ActionMasker(ESCCEnv(**SMALL), mask), **QUICK).learn(32)
        for mask in (cheapest, lambda env: env.action_masks())
    )
    refused(narrow, "trained with a wrapper's mask.*give model.policy")
    assert np.isfinite([scored(narrow.policy), scored(usual)]).all()


@pytest.mark.parametrize(
    ("shortlist", "keys"), [(False, None), (False, ["request"]), (False, ["relays"]), (True, None)]
)
def test_a_normalised_model_needs_its_own_statistics(shortlist, keys, tmp_path):
    kind, mark = (ShortlistEnv, on_shortlist) if shortlist else (ESCCEnv, lambda factory: factory)
    training = VecNormalize(one(kind(**SMALL, reward="energy")), norm_obs_keys=keys)
    live = PPO("MlpPolicy" if shortlist else "MultiInputPolicy", training, **QUICK).learn(32)
    live.save(path := tmp_path / "model.zip")
    training.save(scales := tmp_path / "scales.pkl")

    def within(env, learning=False):
        envs = VecNormalize.load(scales, one(env))
        envs.training, envs.norm_reward = learning, False
        return envs

    def fresh(env):
        return VecNormalize(one(env), training=False, norm_obs_keys=keys)

    expected = by_sb3(live, within(kind(**SMALL, reward="energy")))
    for model in (live, PPO.load(path), PPO.load(path, env=training)):
        refused(model, "trained on normalised observations")
        assert scored(mark(lambda env, m=model: (within(env), m))) == pytest.approx(expected, 1e-6)
        refused(mark(lambda env, m=model: (fresh(env), m)), "needs the statistics")
    refused(mark(lambda env: (within(env, True), live)), "set training to False")
    with pytest.warns(UserWarning, match="has no record"):
        scored(PPO.load(path, env=kind(**SMALL)))


def test_other_statistics_and_an_unlearned_normaliser_are_refused():
    def normalised(env):
        return wrappers.NormalizeObservation(wrappers.FlattenObservation(env))

    def factory(source, model):
        def make(env):
            wrapped = normalised(env)
            wrapped.obs_rms, wrapped.update_running_mean = copy.copy(source.obs_rms), False
            return wrapped, model

        return make

    own, other = normalised(ESCCEnv(**SMALL)), normalised(ESCCEnv(**SMALL, area_m=10))
    model, _ = (PPO("MlpPolicy", env, **QUICK).learn(32) for env in (own, other))
    assert np.isfinite(scored(factory(own, model))).all()
    refused(factory(other, model), "needs the statistics")
    raw = PPO("MultiInputPolicy", ESCCEnv(**SMALL), **QUICK).learn(32)
    refused(lambda env: (VecNormalize(one(env)), raw), "trained on raw observations")


def test_a_missing_wrapper_that_keeps_the_spaces_is_refused(tmp_path):
    env = ESCCEnv(**SMALL)
    model = PPO("MultiInputPolicy", wrappers.TransformAction(env, lambda a: 9 - a, None))
    refused(model, "trained within TransformAction, but would play without")
    assert np.isfinite(scored(model.policy)).all()
    with pytest.raises(InputError, match="within TransformAction, which the file cannot hold"):
        export_agent(model, tmp_path / "agent.npz")
    assert not list(tmp_path.iterdir())


def test_a_shortlist_model_is_scored_within_wrappers():
    def stacked(env):
        return VecFrameStack(one(env), 3)

    model = PPO("MlpPolicy", stacked(ShortlistEnv(**SMALL, size=(1, 2), reward="energy")), seed=0)
    refused(lambda env: (stacked(env), model), "mark that factory with .*on_shortlist")
    mine = on_shortlist(lambda env: (stacked(env), model), size=(1, 2))
    assert scored(mine) == pytest.approx(by_sb3(model, model.get_env()), rel=1e-6)


def test_the_two_marks_combine_in_either_order():
    def least_added(envs):
        return lambda rows, info: rows[:, 0:30:5].argmin(axis=1)

    for mine in (batched(on_shortlist(least_added)), on_shortlist(batched(least_added))):
        assert scored(mine) == pytest.approx(scored("grc"), rel=1e-6)
