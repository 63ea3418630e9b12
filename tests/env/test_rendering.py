import copy
import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RecordVideo
from matplotlib import pyplot
from matplotlib.colors import to_rgb

from escc_env import ESCCEnv, Network
from escc_env.lowlevel.episodes import Simulator
from escc_env.rendering import viewer
from escc_env.rendering.style import colour
from helpers import assert_same, line_network, play, town


def pixels_of(frame, channel):
    return (frame == np.rint(255 * np.array(to_rgb(colour(channel))))).all(axis=2).sum()


def test_a_frame_shows_a_pair_in_its_channels_colour():
    env = ESCCEnv(line_network(channels=3), render_mode="rgb_array")
    env.reset()
    before = env.render()
    env.step(env.encode(2, 0))
    after = copy.deepcopy(env).render()
    assert (before.shape, before.dtype) == (after.shape, np.uint8)
    assert pixels_of(before, 2) == pixels_of(after, 1) == 0
    assert pixels_of(after, 2) > 5000


def test_text_lists_shares_relays_and_blocked_pairs():
    env = ESCCEnv(line_network(3), render_mode="ansi", time_sharing="paper", admission_control=True)
    env.reset()
    for action in range(3):
        env.step(action)
    _, channel, blocked = env.render().splitlines()
    assert f"|{'#' * 20}{'=' * 20}|" in channel
    assert channel.endswith("pair 0 50%, pair 1 via relay 0 50%")
    assert blocked == "blocked: pairs 2"


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_draws_each_step_in_one_window():
    env = ESCCEnv(line_network(), render_mode="human")
    play(env, lambda *_: 0)
    (number,) = pyplot.get_fignums()
    assert pyplot.figure(number).get_suptitle().startswith("t = 1.00 s")
    env.close()
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    "scenario",
    ["harsh", line_network(0, 0), Network(rate_mbps=[1], bandwidth_mhz=[9], direct_gain=[1e-9])],
    ids=str,
)
def test_rendering_changes_no_result(scenario):
    drawn, plain = ESCCEnv(scenario, render_mode="rgb_array"), ESCCEnv(scenario)
    assert_same(play(drawn, lambda *_: 0), play(plain, lambda *_: 0))
    assert drawn.render().std() > 0


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_checker_accepts_every_render_mode():
    env = gymnasium.make("escc_env:ESCC-v0", scenario="static", render_mode="ansi").unwrapped
    check_env(env)
    assert env.render().count("channel") == 10


def test_record_video_writes_a_film(tmp_path):
    env = gymnasium.make("escc_env:ESCC-v0", scenario=line_network(3), render_mode="rgb_array")
    env = RecordVideo(env, tmp_path / "films")
    play(env, lambda *_: 0)
    env.close()
    assert (tmp_path / "films" / "rl-video-episode-0.mp4").stat().st_size > 5000


@pytest.mark.parametrize("scenario", ["harsh", town])
def test_a_late_first_picture_shows_the_whole_history(scenario, monkeypatch):
    def history(watch_from, seed=1):
        env = ESCCEnv(scenario, render_mode="ansi")
        env.reset(seed=seed)
        for step in itertools.count():
            if step == watch_from:
                env.render()
            if env.step(step % 7)[2]:
                break
        return env.render()

    monkeypatch.setattr(viewer, "as_text", lambda scene: scene.history)
    assert history(0) == history(3) == history(None)
    assert len(history(None)) > 3


def test_an_unused_render_mode_adds_no_work_to_a_step(monkeypatch):
    monkeypatch.delattr(Simulator, "run_by_event")
    monkeypatch.delattr(ESCCEnv, "episode")
    assert play(ESCCEnv(render_mode="rgb_array"), lambda *_: 0) == play(ESCCEnv(), lambda *_: 0)
