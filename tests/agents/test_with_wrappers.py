"""Our batch, baselines and networks within Stable-Baselines3's machinery."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import escc_env
from escc_agents import ChargedReward, ESCCVecEnv, MaskableScoringPolicy, load_agent
from escc_env import ESCCEnv, InputError
from escc_experiments import evaluate
from escc_solvers import make_policy
from helpers import TRAINED, assert_same, play, town, town_at

SMALL = {"relays": 3, "channels": 2}
MAKERS = {
    "grc": lambda env: make_policy("grc", env),
    "trained": lambda env: load_agent(TRAINED, env),
}


def sb3_energy(policy, envs):
    envs.seed(0)
    return -evaluate_policy(policy, envs, n_eval_episodes=envs.num_envs, warn=False)[0]


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize(
    "make",
    [
        lambda: ESCCVecEnv(3),
        lambda: VecNormalize(ChargedReward(ESCCVecEnv(3)), norm_obs=False),
        lambda: make_vec_env("ESCC-v0"),
    ],
)
def test_baselines_and_agents_take_sb3s_environments(make, name):
    envs = make()
    expected = (
        evaluate({name: TRAINED if name == "trained" else name}, episodes=envs.num_envs)
        .energy_j(name)
        .mean()
    )
    assert sb3_energy(MAKERS[name](envs), envs) == pytest.approx(expected, rel=1e-6)


def test_a_baseline_plays_under_normalisation_but_not_in_sb3s_other_environment():
    envs = VecNormalize(VecFrameStack(ESCCVecEnv(3), 2))
    policy = make_policy("grc", envs)
    assert sb3_energy(policy, envs) == pytest.approx(
        evaluate(["grc"], episodes=3).energy_j("grc").mean()
    )
    for other in (ESCCVecEnv(3), VecNormalize(ESCCVecEnv(3))):
        with pytest.raises(InputError, match="made for"):
            sb3_energy(policy, other)


def test_an_agent_may_play_in_another_environment():
    agent = load_agent(TRAINED, own := ESCCEnv())
    own.reset(options={"network": escc_env.generate("paper", 0, area_m=10)})
    assert play(ESCCEnv(), agent) == evaluate({"it": TRAINED}, episodes=1).energy_j("it")[0]


@pytest.mark.parametrize(
    "wrap",
    [
        VecNormalize,
        *(
            lambda envs, k=k: VecNormalize(envs, norm_obs_keys=[k])
            for k in ("request", "channels", "relays")
        ),
        lambda envs: VecFrameStack(envs, 2),
    ],
)
def test_the_scoring_network_refuses_changed_observations(wrap):
    with pytest.raises(InputError, match="observation: "):
        MaskablePPO(MaskableScoringPolicy, wrap(ESCCVecEnv(4)), n_steps=16).learn(64)
    envs = wrap(ESCCVecEnv(4))
    with pytest.raises(InputError, match="observation: "):
        sb3_energy(load_agent(TRAINED, envs), envs)


@pytest.mark.parametrize(
    "wrap", [wrappers.FlattenObservation, lambda env: wrappers.FrameStackObservation(env, 2)]
)
def test_an_agent_names_the_observation_under_gymnasiums_wrappers(wrap):
    env = wrap(ESCCEnv())
    with pytest.raises(InputError, match="observation: "):
        play(env, load_agent(TRAINED, env))


@pytest.mark.filterwarnings("ignore")
def test_the_scoring_network_refuses_to_be_traced():
    envs = ESCCVecEnv(2)
    scorer = MaskablePPO(MaskableScoringPolicy, envs).policy.features_extractor
    with pytest.raises(InputError, match="cannot be traced"):
        torch.jit.trace(scorer, ({k: torch.as_tensor(v) for k, v in envs.reset().items()},))


def test_infos_options_and_limits_are_those_of_separate_environments():
    ours = ESCCVecEnv(3, max_episode_steps=4, **SMALL)
    theirs = DummyVecEnv([lambda: gymnasium.make("ESCC-v0", max_episode_steps=4, **SMALL)] * 3)
    for envs in (ours, theirs):
        envs.seed(0)
        envs.set_options([{}, {"network": town_at(1)}, {"network": town_at(2)}])
    assert_same(ours.reset(), dict(theirs.reset()))
    for step in range(14):
        assert_same(ours.reset_infos, theirs.reset_infos)
        for name in ("scenario", "totals", "time_s", "power_w", "episode_seed"):
            assert ours.get_attr(name, [2, 0]) == theirs.get_attr(name, [2, 0])
        assert_same(*(envs.env_method("added_power_w") for envs in (ours, theirs)))
        if step == 2:
            for envs in (ours, theirs):
                envs.set_attr("scenario", escc_env.load_scenario(town), [1])
            assert theirs.env_method(
                "set_wrapper_attr", "scenario", ours.get_attr("scenario")[1], indices=1
            )
        (*a, our_infos), (*b, their_infos) = (
            envs.step(np.zeros(3, int)) for envs in (ours, theirs)
        )
        assert_same(a, b)
        for mine, other in zip(our_infos, their_infos):
            assert mine.get("TimeLimit.truncated", False) == other["TimeLimit.truncated"]
            assert mine["elapsed_s"] == other["elapsed_s"]
    ours.set_options([{}, {}, {"netwrok": 1}])
    with pytest.raises(InputError, match="did you mean 'network'"):
        ours.reset()


@pytest.mark.parametrize(
    "make", [lambda: make_vec_env("ESCC-v0", 2), lambda: ChargedReward(ESCCVecEnv(2))]
)
def test_set_attr_changes_the_scenario_through_any_of_sb3s_wrappers(make):
    envs = make()
    envs.reset()
    envs.set_attr("scenario", "static")
    lengths = [
        info["episode"]["l"]
        for _ in range(70)
        for info in envs.step(np.zeros(2, int))[3]
        if "episode" in info
    ]
    assert lengths[-4:] == [10] * 4
    assert envs.get_attr("scenario") == [escc_env.PRESETS["static"]] * 2


def test_a_charged_reward_follows_a_change_of_scale():
    changed, fresh = ChargedReward(ESCCVecEnv(2)), ChargedReward(ESCCVecEnv(2, area_m=30))
    changed.scenario = fresh.venv.scenario
    for envs in (changed, fresh):
        envs.seed(0)
        envs.reset()
    for _ in range(25):
        assert_same(*(envs.step(np.zeros(2, int))[1] for envs in (changed, fresh)))


def by_hand(model, envs):
    return [
        (envs.seed(seed), -evaluate_policy(model, envs, 1, warn=False)[0])[1] for seed in range(2)
    ]


def test_an_sb3_model_is_scored_as_it_is_and_with_its_masks():
    model = MaskablePPO("MultiInputPolicy", ESCCEnv(), seed=0)
    env = ESCCEnv()

    def policy(observation, info):
        return model.predict(observation, deterministic=True, action_masks=env.action_masks())[0]

    result = evaluate({"model": model, "factory": lambda env: model}, episodes=2)
    for name in result.rows:
        assert result.energy_j(name) == pytest.approx(
            [play(env, policy, seed) for seed in range(2)]
        )


def test_an_sb3_model_that_needs_wrappers_is_scored_in_them_and_refused_without(tmp_path):
    training = VecNormalize(make_vec_env("ESCC-v0", env_kwargs=SMALL), norm_reward=False)
    model = PPO("MultiInputPolicy", training, n_steps=64, n_epochs=1, seed=0).learn(64)
    training.save(tmp_path / "scales.pkl")
    model.save(tmp_path / "model.zip")

    def factory(env):
        envs = VecNormalize.load(tmp_path / "scales.pkl", DummyVecEnv([lambda: env]))
        envs.training = False
        return envs, model

    expected = by_hand(model, factory(ESCCEnv(**SMALL))[0])
    assert evaluate({"m": factory}, episodes=2, **SMALL).energy_j("m") == pytest.approx(
        expected, rel=1e-6
    )
    with pytest.raises(InputError, match="normalised observations"):
        evaluate({"m": tmp_path / "model.zip"}, episodes=2, allow_pickle=True, **SMALL)
    flat = PPO("MlpPolicy", wrappers.FlattenObservation(ESCCEnv()), seed=0)
    with pytest.raises(InputError, match=r"team_policy.* If it needs wrappers"):
        evaluate({"bare": flat}, episodes=2)
    result = evaluate({"flat": lambda env: (wrappers.FlattenObservation(env), flat)}, episodes=2)
    expected = by_hand(flat, DummyVecEnv([lambda: wrappers.FlattenObservation(ESCCEnv())]))
    assert result.energy_j("flat") == pytest.approx(expected, rel=1e-6)
