"""Figures for a paper, and loading a folder to draw them again."""

import itertools
import json

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.texmanager import TexManager
from matplotlib.text import Text

import escc_env
from escc_env import InputError, Scenario
from escc_experiments import Comparison, evaluate, load_results, plot_sweep, sweep
from escc_experiments.running import rows as cells
from helpers import town

SMALL = escc_env.load_scenario("outage", initial_pairs=3, relays=2, channels=2, horizon_s=3)


def made_up(point, outage=0.01, names=("grc", "mine")):
    """On episodes of very different cost, each policy spends a tenth less than the one before."""
    costs = np.random.default_rng(0).lognormal(size=40)
    rows = {
        name: [
            {"seed": seed, "energy_j": cost * 0.9**n, "outage_share": outage * (n + seed % 2)}
            for seed, cost in enumerate(costs)
        ]
        for n, name in enumerate(names)
    }
    return Comparison(Scenario(), range(40), rows, point)


POINTS = [made_up({"csi_delay_s": delay}, 10.0**-delay) for delay in (3, 1, 2)]


def test_paired_differences_are_certain_where_the_means_overlap():
    plain, paired = plot_sweep(POINTS), plot_sweep(POINTS, over="grc")
    assert POINTS[0].mean("mine").high > POINTS[0].mean("grc").low
    assert plain.lines[1].get_ydata() == pytest.approx([POINTS[0].energy_j("mine").mean()] * 3)
    assert list(paired.lines[0].get_xdata()) == [1, 2, 3]
    assert paired.collections[0].get_paths()[0].vertices[:, 1] == pytest.approx(-10)
    assert [text.get_text() for text in paired.get_legend().get_texts()] == ["mine"]
    assert (paired.get_xlabel(), paired.get_ylabel()) == ("CSI delay (s)", "energy over grc (%)")
    assert [bar.get_width() for bar in POINTS[0].plot(over="grc").patches] == pytest.approx([-10])
    assert POINTS[0].plot().get_xlabel() == "energy (J)"


def test_outage_gets_a_logarithmic_axis_and_differs_in_its_own_unit():
    axes = plot_sweep(POINTS, measure="outage")
    assert (axes.get_yscale(), POINTS[0].plot(measure="outage").get_xscale()) == ("log", "log")
    assert axes.lines[0].get_ydata() == pytest.approx([0.05, 0.005, 0.0005])
    paired = plot_sweep(POINTS, "grc", "outage_share")
    assert paired.lines[0].get_ydata() == pytest.approx([0.1, 0.01, 0.001])
    assert paired.get_yscale() == plot_sweep(POINTS, None, "outage", log=False).get_yscale()
    with pytest.warns(UserWarning, match="2 means are 0"):
        plot_sweep([*POINTS, made_up({"csi_delay_s": 0}, 0)], measure="outage")


def test_the_interval_of_a_difference_is_not_cut_at_zero():
    result = made_up({}, 0)
    result.rows["mine"][0]["outage_share"] = 1.0
    (segment,) = result.plot("grc", "outage").containers[1].lines[2][0].get_segments()
    assert segment[0, 0] < 0 < 1 / 40 < segment[1, 0]


def test_the_users_axes_and_style_are_respected_and_no_setting_changes(tmp_path):
    before = dict(matplotlib.rcParams)
    axes = plot_sweep(POINTS)
    assert axes.figure.get_figwidth() == 3.5
    for name in ("a.pdf", "a.eps"):
        axes.figure.savefig(tmp_path / name)
    assert b"Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert b"/FontType 3" not in (tmp_path / "a.eps").read_bytes()
    assert dict(matplotlib.rcParams) == before
    style = {"font.size": 14, "figure.figsize": (5, 4), "axes.prop_cycle": "cycler(color='rg')"}
    with matplotlib.rc_context(style):
        axes = plot_sweep(POINTS)
    assert (axes.figure.get_figwidth(), axes.xaxis.label.get_size()) == (5, 14)
    assert [line.get_color() for line in axes.lines] == ["r", "g"]
    left, right = pyplot.subplots(1, 2)[1]
    count = len(pyplot.get_fignums())
    assert (plot_sweep(POINTS, ax=left), POINTS[0].plot(ax=right)) == (left, right)
    assert len(pyplot.get_fignums()) == count


MANY = ("grc", "online", "tuned", "general", "lookahead(effort=4)", "_mine $1")


@pytest.mark.parametrize(
    "values",
    [
        [4, 8, 16],
        [1e-12, 1e-10, 1e-8],
        [0, 0.01, 0.02, 1],
        range(40),
        ["paper", "scarce-relays", "crowded", "mine.py:cell", None],
    ],
    ids=str,
)
def test_lines_differ_in_grey_and_no_labels_overlap(values):
    points = [made_up({"name": value}, names=MANY) for value in values]
    axes = plot_sweep(points)
    assert len({line.get_marker() for line in axes.lines}) == len(axes.get_legend().texts) == 6
    for shown in (axes, points[0].plot(), points[0].plot("tuned")):
        shown.figure.draw_without_rendering()
        low, high = shown.get_xlim()
        ticks = [t for t in shown.get_xticklabels() if low <= t.get_position()[0] <= high]
        texts = [t for t in ticks if not t.get_rotation()] + [shown.xaxis.label, *shown.texts]
        texts += shown.get_legend().findobj(Text) if shown.get_legend() else []
        boxes = [text.get_window_extent() for text in texts if text.get_text()]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(box.x0 >= 0 and box.x1 <= shown.figure.bbox.width for box in boxes)


def test_a_grid_has_lines_for_each_value_of_its_other_names():
    points = [made_up({"users": n, "relays": r}) for n in (1, 2, 3) for r in (4, 8)]
    for x, count, first in ((None, 2, "mine, relays=4"), ("relays", 3, "mine, users=1")):
        legend = plot_sweep(points, "grc", x=x).get_legend().get_texts()
        assert (len(legend), legend[0].get_text()) == (count, first)


def test_bad_arguments_are_named_and_leave_no_figure():
    for draw, cause in [
        (lambda: plot_sweep(POINTS[0]), "points: must be the list"),
        (lambda: plot_sweep([made_up({})]), "nothing was swept"),
        (lambda: plot_sweep(POINTS * 2), "the same swept values"),
        (lambda: plot_sweep([*POINTS, made_up({"other": 1})]), "the same swept names"),
        (lambda: plot_sweep(POINTS, over="gcr"), "unknown policy 'gcr'"),
        (lambda: plot_sweep(POINTS, x="users"), "unknown x 'users'; known: csi_delay_s"),
        (lambda: POINTS[0].plot(measure="outages"), "did you mean 'outage"),
        (lambda: POINTS[0].plot(measure="bound_j"), "no policy has a mean bound_j"),
    ]:
        with pytest.raises(InputError, match=cause):
            draw()
    assert not pyplot.get_fignums()


def flaky(env):
    return lambda *_: 0 if env.unwrapped.episode_seed != 1 else 1 / 0


@pytest.mark.filterwarnings("ignore:.*episodes failed")
@pytest.mark.parametrize(
    "scenario",
    [SMALL, town, escc_env.generate(SMALL, 0), [escc_env.generate(SMALL, n) for n in (0, 1, 0)]],
    ids=["drawn", "function", "network", "list"],
)
def test_a_folder_gives_its_results_again_without_playing(scenario, tmp_path, monkeypatch):
    policies = {
        "=Mine": flaky,
        "random": "random",
        "priced": "priced(relay_price_w=0.4)",
        "bound": "bound",
    }
    points = sweep({"noise_w": [1e-10, 2e-10]}, policies, scenario, 5, out=tmp_path)
    monkeypatch.setattr(cells, "play_episodes", None)
    loaded = load_results(tmp_path)
    assert [*map(str, loaded)] == [*map(str, points)]
    assert [json.dumps(p.to_dict()) for p in loaded] == [json.dumps(p.to_dict()) for p in points]
    assert loaded[0].to_pandas().equals(points[0].to_pandas())
    drawn = [plot_sweep(given, "bound").lines[1].get_ydata() for given in (loaded, points)]
    assert np.array_equal(*drawn, equal_nan=True)
    if scenario is SMALL:
        assert loaded[0].scenario == SMALL
    else:
        with pytest.raises(InputError, match="holds no networks"):
            evaluate(["grc"], loaded[0].scenario, 1)


def test_an_edited_or_missing_table_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"episodes\.csv"):
        load_results(tmp_path)
    result = evaluate(["grc"], "static", 3, out=tmp_path)
    assert str(load_results(tmp_path)[0]) == str(result)
    header, *rows = (tmp_path / "episodes.csv").read_text().splitlines()
    for changed in (rows[:-1], rows[::-1]):
        (tmp_path / "episodes.csv").write_text("\n".join([header, *changed]))
        with pytest.raises(InputError, match=r"does not match episodes\.csv"):
            load_results(tmp_path)


def test_a_legend_names_each_policy_whole():
    names = [f"runs/{seed}/{'a-long-folder-' * 3}/agent.npz" for seed in (0, 1)]
    points = [made_up({"x": x, "blocking_power_w": 20}, names=names) for x in (1, 2)]
    legend = [text.get_text() for text in plot_sweep(points).get_legend().get_texts()]
    assert ["".join(text.split()) for text in legend] == [f"{n},blocking_power_w=20" for n in names]
    ticks = points[0].plot().get_yticklabels()
    assert [tick.get_text().replace("\n", "") for tick in ticks] == names


@pytest.mark.parametrize(
    ("name", "shown", "by_tex"),
    [("a_b & 5% #1", r"a\_b \& 5\% \#1", True), ("λ 5%", "λ 5%", False)],
)
def test_labels_stay_text_under_a_style_with_tex(name, shown, by_tex):
    points = [made_up({name: value}, names=(name, "grc")) for value in (name, "other")]
    with matplotlib.rc_context({"text.usetex": True}):  # nothing is drawn, so TeX is not needed
        lines, bars = plot_sweep(points, "grc"), points[0].plot("grc")
    for text in (*lines.get_legend().texts, lines.get_xticklabels()[0], *bars.get_yticklabels()):
        assert (text.get_text(), text.get_usetex()) == (shown, by_tex)
    for text in (lines.yaxis.label, bars.xaxis.label):
        assert (text.get_text(), text.get_usetex()) == (r"energy over grc (\%)", True)


def test_the_pictures_that_we_save_or_render_never_go_through_tex(escc, monkeypatch):
    monkeypatch.setattr(TexManager, "make_dvi", None)
    with matplotlib.rc_context({"text.usetex": True}):
        for swept in ({}, {"relays": [1, 2]}):
            sweep(swept, {"5% & more": "grc"}, SMALL, 2, out=f"swept-{len(swept)}")
        env = escc_env.ESCCEnv(SMALL, render_mode="rgb_array")
        env.reset(seed=0)
        assert env.render().std() > 0
        assert escc("render", "--scenario", "static").code == 0
