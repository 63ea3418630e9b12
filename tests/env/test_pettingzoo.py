"""A team in PettingZoo's parallel API."""

import functools
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import escc_env
from escc_env import InputError, TeamEnv
from escc_env.support import errors
from helpers import BRIEF_PRESETS, town

checks = pytest.importorskip("pettingzoo.test")
SMALLEST = escc_env.load_scenario("team", channels=1, relays=0, horizon_s=4)


@pytest.mark.filterwarnings("error", "ignore:options. unknown option 'options'")
@pytest.mark.parametrize("actions", ["shortlist", "full"])
@pytest.mark.parametrize("scenario", [*BRIEF_PRESETS, SMALLEST, town])
def test_it_passes_pettingzoos_own_tests(scenario, actions):
    make = functools.partial(escc_env.parallel_env, scenario, actions=actions)
    checks.parallel_api_test(make(), 60)
    checks.parallel_seed_test(make, 60)


@pytest.mark.parametrize("actions", ["shortlist", "full"])
def test_it_shows_the_teams_arrays_by_agent(actions):
    options = {"actions": actions, "horizon_s": 3, "reward": "own"}
    env, team = escc_env.parallel_env(**options), TeamEnv(**options)
    env.reset(seed=4), team.reset(seed=4)
    assert env.agents == [f"pair_{n}" for n in range(10)]
    while env.agents:
        env, chosen = pickle.loads(pickle.dumps(env)), team.action_masks().argmax(1)
        seen, rewards, terminated, truncated, infos = env.step(dict(zip(env.agents, chosen)))
        rows, own_rewards, done, _, info = team.step(chosen)
        assert seen["pair_3"] in env.observation_space("pair_3")
        own = seen["pair_3"]["observation"] if actions == "full" else seen["pair_3"]
        assert np.array_equal(own, (rows["observation"] if actions == "full" else rows)[3])
        assert [*rewards.values()] == own_rewards.tolist()
        assert ({*terminated.values()}, {*truncated.values()}) == ({done}, {False})
        assert [own["chooses"] for own in infos.values()] == info["chooses"].tolist()
        assert infos["pair_9"]["energy_j"] == info["energy_j"]
        assert env.state() in env.state_space
    assert env.team.totals == team.totals
    with pytest.raises(ResetNeeded):
        env.step({})


def test_a_missing_extra_or_malformed_action_is_named():
    env = escc_env.parallel_env(render_mode="ansi")
    with pytest.warns(UserWarning, match="unknown option 'netwrok'"):
        env.reset(seed=0, options={"netwrok": None})
    good = dict.fromkeys(env.agents, np.int64(0))
    for actions, cause in [
        ({"pair_0": 0}, "pair_1 has none"),
        (good | {"pair_10": 0}, "'pair_10' is no agent; they are pair_0 to pair_9"),
        *((good | {"pair_4": bad}, "pair_4: action: must be") for bad in (7, -1, 0.5, None, [0])),
        ([0] * 10, "must be a dict"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.step(actions)
    assert env.team.totals.decisions == 0
    assert "t = 0.00 s" in env.render()


def test_without_pettingzoo_one_line_names_the_extra(monkeypatch):
    monkeypatch.setattr(errors, "find_spec", lambda module: None)
    with pytest.raises(ImportError, match=r'^[^\n]*pip install "\.\[marl\]"$'):
        escc_env.parallel_env()


@pytest.mark.parametrize("as_keyword", [True, False])
def test_max_cycles_truncates_every_agent_in_each_episode(as_keyword):
    env = escc_env.parallel_env(max_cycles=4) if as_keyword else escc_env.parallel_env()
    if not as_keyword:
        env.max_cycles = 4
    for _ in range(2):
        env.reset(seed=0)
        ends = [env.step(dict.fromkeys(env.agents, 0))[2:4] for _ in range(4)]
        assert [{*truncated.values()} for _, truncated in ends] == [{False}] * 3 + [{True}]
        assert (env.agents, {*ends[-1][0].values()}) == ([], {False})


def test_wrappers_draw_from_a_generator_that_the_seed_fixes():
    env, draws = escc_env.parallel_env(), []
    for seed in (3, 3, 4):
        env.reset(seed=seed)
        draws.append(env.unwrapped.np_random.integers(2**60))
    assert draws[0] == draws[1] != draws[2]
