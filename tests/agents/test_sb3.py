import functools

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import escc_env
from escc_agents import ChargedReward, ESCCVecEnv, MaskableScoringPolicy, load_agent
from escc_agents.training.mixture import Mixture
from escc_env import ESCCEnv
from helpers import EDGES, PRESETS, TRAINED, assert_same, legal_action, play


@pytest.mark.parametrize("preset", ["paper", "harsh"])
def test_the_adapter_equals_dummy_vec_env(preset):
    ours, theirs = ESCCVecEnv(3, preset), DummyVecEnv([lambda: Monitor(ESCCEnv(preset))] * 3)
    ours.seed(5)
    theirs.seed(5)
    assert_same(ours.reset(), dict(theirs.reset()))
    rng, endings = np.random.default_rng(0), 0
    while endings < 7:
        assert_same(get_action_masks(ours), get_action_masks(theirs))
        actions = rng.integers(ours.action_space.n, size=3)
        (*a, our_infos), (*b, their_infos) = ours.step(actions), theirs.step(actions)
        assert_same(a, b)
        for done, mine, other in zip(a[2], our_infos, their_infos):
            assert mine["elapsed_s"] == other["elapsed_s"]
            assert ("episode" in mine) == done
            if done:
                endings += 1
                assert_same(mine["terminal_observation"], other["terminal_observation"])
                assert mine["episode"]["r"] == pytest.approx(other["episode"]["r"])
                assert mine["episode"]["l"] == other["episode"]["l"]


class CountIllegal(BaseCallback):
    illegal = steps = 0

    def _on_step(self):
        self.steps += len(self.locals["infos"])
        self.illegal += sum(info["invalid_action"] for info in self.locals["infos"])
        return True


@pytest.mark.parametrize("policy", ["MultiInputPolicy", MaskableScoringPolicy])
@pytest.mark.parametrize("kind", ["native", "subprocess"])
def test_maskable_ppo_trains_with_masks(kind, policy):
    make = functools.partial(gymnasium.make, "escc_env:ESCC-v0", scenario="harsh")
    env = ESCCVecEnv(2, "harsh") if kind == "native" else SubprocVecEnv([make] * 2, "spawn")
    model, counter = MaskablePPO(policy, env, n_steps=128, n_epochs=1, seed=0), CountIllegal()
    before = model.policy.parameters_to_vector()
    model.learn(256, counter)
    env.close()
    assert (counter.steps, counter.illegal) == (256, 0)
    assert (model.policy.parameters_to_vector() != before).any()


def test_charged_reward_gives_the_environments_charges_and_keeps_the_true_statistics():
    batches = ChargedReward(ESCCVecEnv(9)), ESCCVecEnv(9, reward="charged"), ESCCVecEnv(9)
    for envs in batches:
        envs.seed(0)
        envs.reset()
    for step in range(60):
        shaped, charged, plain = (envs.step(np.full(9, step % 13)) for envs in batches)
        assert_same(shaped[1], charged[1])
        for mine, other in zip(shaped[3], plain[3]):
            assert mine.get("episode", {}).get("r") == other.get("episode", {}).get("r")


def test_padding_changes_neither_scores_nor_outcomes():
    scenarios = [escc_env.load_scenario(relays=m, channels=k) for m, k in ((0, 4), (3, 2), (5, 3))]
    mixture = Mixture([ESCCVecEnv(1, scenario) for scenario in scenarios], scenarios)
    mixture.seed(0)
    padded, rng = mixture.reset(), np.random.default_rng(0)
    envs = [ESCCEnv(scenario, invalid_action="raise") for scenario in scenarios]
    own = [env.reset(seed=n)[0] for n, env in enumerate(envs)]
    agent = load_agent(TRAINED, envs[0])
    for _ in range(10):
        actions, scores, masks = (
            legal_action(rng, padded["mask"]),
            agent.scores(padded),
            padded["mask"],
        )
        padded, rewards, *_ = mixture.step(actions)
        for n, env in enumerate(envs):
            assert scores[n][masks[n] > 0] == pytest.approx(
                agent.scores(own[n])[own[n]["mask"] > 0], abs=1e-4
            )
            channel, option = divmod(actions[n], 6)
            own[n], reward, *_ = env.step(env.encode(channel, option - 1 if option else None))
            assert rewards[n] == pytest.approx(reward)


@pytest.mark.parametrize("options", [*({"scenario": name} for name in PRESETS), *EDGES], ids=str)
def test_sb3s_checker_accepts_the_environment(options):
    env = gymnasium.make("ESCC-v0", **options)
    check_env(env)
    assert play(env, lambda *_: env.action_space.sample()) > 0
