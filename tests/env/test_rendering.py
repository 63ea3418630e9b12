import copy
import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RecordVideo
from matplotlib import pyplot
from matplotlib.colors import to_rgb

from escc_env import Allocation, ESCCEnv, Network
from escc_env.rendering import viewer
from escc_env.rendering.picture import draw_scene
from escc_env.rendering.scene import Scene, as_text
from escc_env.rendering.style import colour
from escc_env.runtime.simulator import Simulator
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
    env = ESCCEnv(
        line_network(3),
        render_mode="ansi",
        time_sharing="paper",
        admission_control=True,
        blocking_power_w=100,
    )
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


def scenes_of(env, policy, monkeypatch):
    """Each decision's scene and info."""
    monkeypatch.setattr(viewer, "as_text", lambda scene: scene)
    (observation, info), done = env.reset(seed=1), False
    while not done:
        yield env.render(), info
        observation, _, done, _, info = env.step(policy(observation, info))


def test_nodes_are_drawn_where_they_are_now_within_axes_that_stay():
    network = line_network().replace(horizon_s=3, departure_s=None)
    moved = network.relay_m + np.array([0, 5000, 0])
    network = network.with_link_changes([2], relay_m=[moved])
    placed = np.array([0]), Allocation([0], [0], [1])
    before, after = (
        draw_scene(Scene(network, *placed, "", [(time_s, 1)])).axes[0] for time_s in (1.9, 2)
    )
    for axes, relay_m in ((before, network.relay_m), (after, moved)):
        assert axes.collections[0].get_segments()[0][1].tolist() == relay_m[0, :2].tolist()
    assert before.get_ylim() == after.get_ylim()
    assert after.get_ylim()[1] > 5000


def test_the_pair_under_review_is_shown_with_its_placement(monkeypatch):
    env = ESCCEnv("fading", render_mode="ansi", horizon_s=4, channels=2, admission_control=True)
    rng, reviewed = np.random.default_rng(0), set()

    def policy(observation, info):
        return rng.choice(np.flatnonzero(info["action_mask"]))

    for scene, info in scenes_of(env, policy, monkeypatch):
        if scene.review is None:
            assert info["current_action"] == -1
            continue
        pair, channel, relay = scene.review
        assert scene.network.rate_mbps[pair] == env.network_state()["request_rate_mbps"]
        if channel >= 0:
            assert env.decode(info["current_action"]) == (channel, None if relay < 0 else relay)
        assert f"under review: pair {pair}, " in as_text(scene)
        if (channel >= 0) not in reviewed:
            assert str(pair) in [text.get_text() for text in draw_scene(scene).axes[0].texts]
        reviewed.add(channel >= 0)
    assert reviewed == {True, False}


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_window_shows_a_round_of_reviews_once(monkeypatch):
    monkeypatch.setitem(ESCCEnv.metadata, "render_fps", 1000)
    env, shown = ESCCEnv(line_network(3), "human", review_interval_s=0.4), []
    monkeypatch.setattr(viewer, "draw_scene", lambda scene, to: shown.append(scene.time_s) or to)
    play(env, lambda *_: 0)
    env.close()
    assert shown == pytest.approx([0, 0, 0, 0.4, 0.8, 1])


def test_power_is_the_named_cost_under_the_objective():
    env = ESCCEnv(line_network(2), render_mode="ansi", objective="radiated", circuit_power_w=0.5)
    play(env, lambda *_: 0)
    allocation = env.allocation()
    costs_w = allocation.share * allocation.source_power_w + 0.5
    title, channel = env.render().splitlines()
    assert title.endswith("(radiated power + circuits)")
    assert f" {costs_w.sum():.3g} W" in channel
    axes = draw_scene(Scene(env.episode(), env.pair_ids(), allocation, "")).axes[-1]
    assert [bar.get_height() for bar in axes.patches] == pytest.approx(costs_w)
    assert axes.get_ylabel().startswith("radiated power")


def test_gains_by_channel_are_those_of_the_moment_and_the_weaker_hop():
    gains = 1e-9 * np.array([[[1, 3], [8, 1], [2, 6]]] * 2)
    network = (
        line_network(2, channels=2)
        .with_gains(gains)
        .with_link_changes([0.5], gains=[gains[..., ::-1]])
    )
    placed = np.arange(2), Allocation([0, 1], [-1, 0], [1, 1])
    expected = 10 * np.log10([[1 / 2, 2 / 1.5], [3 / 2, 1 / 1.5]])
    for time_s, order in ((0.4, 1), (0.5, -1)):
        figure = draw_scene(Scene(network, *placed, "", [(time_s, 1)]))
        (image,) = (image for axes in figure.axes for image in axes.images)
        assert np.asarray(image.get_array()) == pytest.approx(expected[::order])
