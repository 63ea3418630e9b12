import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics

from escc_env import ChannelColumn, ESCCEnv, InputError, PairColumn, RelayColumn, RequestColumn
from helpers import EDGES, PRESETS, assert_same, legal_action, line_network, play, play_actions


@pytest.mark.filterwarnings("ignore:Your observation .* has an unconventional shape")
@pytest.mark.parametrize("options", [*({"scenario": name} for name in PRESETS), *EDGES], ids=str)
def test_gymnasiums_checker_accepts_the_environment(options):
    env = gymnasium.make("escc_env:ESCC-v0", **options)
    check_env(env.unwrapped, skip_render_check=True)
    assert play(env, lambda *_: env.action_space.sample()) > 0


def test_standard_wrappers_work():
    env = RecordEpisodeStatistics(FlattenObservation(gymnasium.make("escc_env:ESCC-v0")))
    observation, info = env.reset(seed=0)
    done = False
    while not done:
        assert observation in env.observation_space
        observation, _, done, _, info = env.step(env.action_space.sample(info["action_mask"]))
        assert not info["invalid_action"]
    assert info["episode"]["r"] == pytest.approx(-env.unwrapped.totals.energy_j)


@pytest.mark.parametrize("relays", [0, 10])
def test_sync_and_async_vector_environments_agree(relays):
    runs = []
    for mode in ("sync", "async"):
        envs = gymnasium.make_vec("escc_env:ESCC-v0", 2, mode, relays=relays)
        rng = np.random.default_rng(0)
        steps = [envs.reset(seed=4)]
        for _ in range(50):
            steps.append(envs.step(legal_action(rng, steps[-1][-1]["action_mask"])))
        envs.close()
        runs.append(steps)
    assert_same(*runs)


def test_observed_columns_match_a_hand_calculation():
    network = line_network(2, channels=2, arrival_s=[0, 2], horizon_s=8, max_power_w=50)
    _, [(observation, *_)] = play_actions(network, [0], observation="full", blocking_power_w=100)
    power_w, load, slope = 100 * (2**0.1 - 1), 0.1 * np.log(2), (0.32 - 0.01) / 0.16**2

    def wide(value):
        return np.log10(value) / 4

    def narrow(value):
        return np.log2(value) / 4

    Q, C, R, P = RequestColumn, ChannelColumn, RelayColumn, PairColumn
    expected = {
        "request": {
            Q.RATE: narrow(2),
            Q.DIRECT_LINK: wide(0.01),
            Q.TIME_LEFT: narrow(6),
            Q.PROGRESS: 0.25,
            Q.PAIRS_PRESENT: narrow(2),
            Q.PAIRS_SEEN: narrow(2),
            Q.USUAL_POWER: wide(100 * 2 * np.log(2) / 25),
            Q.MAX_POWER: wide(50),
            Q.BLOCKING_POWER: wide(100),
        },
        "channels": {
            C.OPEN: 1,
            C.BANDWIDTH: narrow(20 / 25),
            C.PAIRS: narrow(2),
            C.RELAYED: 0,
            C.POWER: wide(power_w),
            C.PRICE: wide(100 * 2**0.1 * load),
            C.LOAD: narrow(load),
            C.ROOM: 1 - 0.1 / np.log2(1.5),
        },
        "relays": {
            R.FREE: 1,
            R.SOURCE_LINK: wide(0.16),
            R.DESTINATION_LINK: wide(0.16),
            R.COST: wide(slope),
            R.USUAL_COST: wide(slope),
            R.USUAL_SAVING: 1 - 2 * slope / 100,
        },
        "pairs": dict(zip(P, [1, 0, 0.5, 0, narrow(2), wide(0.01), 1, wide(power_w)])),
    }
    for name, columns in expected.items():
        row = np.atleast_2d(observation[name])[0]
        for column, value in columns.items():
            assert row[column] == pytest.approx(value, abs=4e-3 if column is R.USUAL_COST else 1e-5)
    assert observation["channels"][1] == pytest.approx([1, narrow(0.8), 0, 0, 0, 0, 0, 1], abs=1e-5)
    assert not observation["pairs"][1].any()


def test_encode_and_decode_are_inverses():
    env = ESCCEnv(relays=3, channels=2)
    assert (env.encode(1), env.encode(1, 2), env.encode(None)) == (4, 7, 8)
    assert [env.encode(*env.decode(action)) for action in range(9)] == list(range(9))
    with pytest.raises(InputError, match="relay"):
        env.encode(0, 3)


@pytest.mark.parametrize("action", [-1, 111, 1.0, float("nan"), "1", None, True, [1], 10**30])
def test_a_bad_action_is_named_and_changes_nothing(action):
    env = ESCCEnv()
    env.reset(seed=0)
    with pytest.raises(InputError, match="action: must be a whole number from 0 to 110"):
        env.step(action)
    env.step(np.array(3))
    assert env.totals.decisions == 1


def test_an_illegal_action_can_raise():
    with pytest.raises(InputError, match=r"action 1 \(channel 0, relay 0\) is illegal"):
        play_actions(line_network(2), [1, 1])


def test_stepping_outside_an_episode_says_so():
    env = ESCCEnv(line_network())
    with pytest.raises(ResetNeeded, match="before reset"):
        env.step(0)
    env.reset()
    env.step(0)
    with pytest.raises(ResetNeeded, match="after the episode ended"):
        env.step(0)


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(InputError, match="seed"):
        ESCCEnv().reset(seed=seed)


@pytest.mark.parametrize("package", ["escc_env", "escc_solvers", "escc_agents", "escc_experiments"])
def test_importing_loads_no_heavy_library(package):
    code = f"import sys, {package}; print(*{{'torch', 'pulp', 'matplotlib'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
