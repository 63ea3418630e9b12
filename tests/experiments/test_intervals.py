import json

import numpy as np
import pytest
from matplotlib.container import ErrorbarContainer
from scipy import stats

import escc_env
from escc_experiments import Comparison, evaluate, intervals
from escc_experiments.intervals import Sample
from escc_experiments.reports.outputs import comparison_figure, sweep_figure

NAN = np.nan


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for _, low, high in estimates])


@pytest.mark.parametrize("count", [3, 5, 20, 30])
def test_intervals_hold_the_mean_of_skewed_energies(count):
    studies = np.random.default_rng(count).lognormal(0, 0.8, (1000, count))
    assert 0.93 <= coverage(map(intervals.mean, studies), np.exp(0.8**2 / 2)) <= 0.99


@pytest.mark.parametrize("count", [20, 30])
def test_intervals_hold_a_paired_ratio_of_skewed_energies(count):
    base, factor = np.random.default_rng(count).lognormal(0, 0.6, (2, 1000, count))
    held = coverage(map(intervals.ratio, base * factor, base), np.exp(0.6**2 / 2))
    assert 0.93 <= held <= 0.99


def test_with_many_episodes_the_interval_is_fiellers():
    rng = np.random.default_rng(0)
    bottom = rng.gamma(4, size=3000)
    top = bottom * rng.gamma(4, size=3000)
    value, low, high = intervals.ratio(top, bottom)
    assert value == pytest.approx(top.sum() / bottom.sum())
    ends = [stats.ttest_1samp(top - end * bottom, 0).statistic for end in (low, high)]
    assert ends == pytest.approx([1.96, -1.96], rel=0.08)


def test_two_episodes_give_students_interval():
    expected = stats.t.interval(0.95, 1, 100.5, 0.5)
    assert intervals.mean(np.array([100.0, 101.0]))[1:] == pytest.approx(expected)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_lone_outlier_gives_about_poissons_limit(noise):
    values = np.r_[30.0, noise * np.arange(29)]
    assert intervals.mean(values) == pytest.approx([1, 0, stats.chi2.ppf(0.975, 4) / 2], rel=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("top", "bottom", "expected"),
    [
        ([], [], [NAN] * 3),
        ([NAN, 1], [1, NAN], [NAN] * 3),
        ([1, 2], [0, 0], [NAN] * 3),
        ([4, NAN], [2, 1], [2, NAN, NAN]),
        ([0, 0, 0], [1, 2, 3], [0, 0, 0]),
        ([0.1] * 7, [1] * 7, [0.1] * 3),
        ([0, 0, 6], [0, 0, 3], [2, 2, 2]),
    ],
)
def test_degenerate_samples_get_plain_answers(top, bottom, expected):
    assert intervals.ratio(np.array(top), np.array(bottom)) == pytest.approx(expected, nan_ok=True)


@pytest.mark.filterwarnings("error")
def test_resamples_without_a_base_leave_the_interval_finite():
    value, low, high = intervals.ratio(np.array([1.0, 0, 5]), np.array([0.0, 0, 3]))
    assert 0 <= low < value < high < np.inf


@pytest.mark.parametrize("count", [30, 300])
def test_intervals_repeat_and_follow_the_unit_and_skip_nans(count):
    values = np.random.default_rng(0).lognormal(size=count)
    estimate = intervals.mean(values)
    assert intervals.mean(np.r_[NAN, values]) == estimate
    assert np.multiply(intervals.mean(values * 1e-15), 1e15) == pytest.approx(estimate)


def test_the_spread_of_smaller_studies_follows_the_normal_theory():
    values = np.random.default_rng(0).normal(10, 2, 400)
    expected = stats.norm.interval(0.95, values.mean(), values.std() / np.sqrt(20))
    assert intervals.spread(values, np.ones(400), 20) == pytest.approx(expected, abs=0.11)


@pytest.mark.parametrize("first", [0, 2, 2**64 - 11])
def test_repeats_of_a_network_are_neither_evidence_nor_weight(first):
    energy, base = np.array([1.0, 2, 4, 9]), np.array([1.0, 1, 3, 5])
    seeds = range(first, first + 11)
    sample, played = Sample(seeds, 4), [seed % 4 for seed in seeds]
    assert sample.mean(energy[played]) == pytest.approx(intervals.mean(energy))
    assert sample.average(energy[played]) == pytest.approx(4)
    assert sample.ratio(energy[played], base[played]) == pytest.approx(
        intervals.ratio(energy, base)
    )


def test_a_networks_repeats_are_averaged_and_one_failure_leaves_no_mean():
    sample, values = Sample(range(1, 7), 3), np.array([2, 1, 10, 4, NAN, 12])
    assert sample.by_network(values) == pytest.approx([11, 3, NAN], nan_ok=True)
    assert np.isnan([*sample.mean(values), sample.average(values)]).all()
    assert np.isnan([*sample.ratio(np.ones(6), values), *sample.difference(values, values)]).all()
    assert Sample(range(2), 5).networks_played == 2


def test_rounding_is_not_randomness():
    assert np.isnan(Sample(range(3), 1).mean(np.array([0.3, 0.1 + 0.2, 0.3]))[1:]).all()


@pytest.fixture(scope="module")
def replayed():
    return evaluate(["grc", "online", "random"], escc_env.generate("paper", 0), 12, progress=False)


def error_bars(axes):
    bars = (c for c in axes.containers if isinstance(c, ErrorbarContainer))
    return [ends[:, 0].tolist() for bar in bars for ends in bar.lines[2][0].get_segments()]


def test_on_one_network_only_a_random_policy_has_intervals(replayed):
    document = json.loads(json.dumps(replayed.to_dict(), allow_nan=False))
    for name, policy in document["policies"].items():
        ends = [*policy["mean_energy_interval_j"], *policy["excess_interval"]]
        assert [end is None for end in ends] == [name != "random"] * 4
    assert np.isnan([*replayed.mean("grc")[1:], *replayed.excess("online")[1:]]).all()
    assert replayed.mean("random") == intervals.mean(replayed.energy_j("random"))
    assert replayed.excess("grc", over="random").high < 0
    assert [line.split()[0] for line in str(replayed).splitlines() if "[" in line] == ["random"]
    assert "no new evidence" in document["notes"][0]
    assert "own randomness on this one network only" in document["notes"][1]
    left, right = comparison_figure(replayed).axes
    assert error_bars(left) == [pytest.approx(replayed.mean("random")[1:])]
    assert len(error_bars(right)) == 1


def test_every_output_counts_each_of_several_networks_once():
    scenario = escc_env.load_scenario([escc_env.generate("static", seed) for seed in range(3)])
    energies = {"grc": [10, 20, 60, 10, 20], "mine": [5, 10, 21, 7, 10]}
    rows = {
        name: [{"seed": s, "energy_j": e, "radiated_energy_j": e / 2} for s, e in enumerate(values)]
        for name, values in energies.items()
    }
    result = Comparison(scenario, range(5), rows, {"noise_w": 1.0})
    _, *ends = intervals.mean(np.array([10.0, 20, 60]))
    grc, mine = result.to_dict()["policies"].values()
    assert (grc["mean_energy_j"], grc["mean_radiated_energy_j"]) == (30, 15)
    assert grc["mean_energy_interval_j"] == ends
    assert mine["excess"] == pytest.approx((6 + 10 + 21) / 90 - 1)
    assert "| grc | 30 [" in result.to_markdown()
    assert "| 15 [" in result.to_markdown()
    assert "3 replayed networks" in str(result)
    left, _ = comparison_figure(result).axes
    assert (left.patches[0].get_width(), error_bars(left)[0]) == (30, pytest.approx(ends))
    assert list(sweep_figure([result]).axes[0].lines[0].get_ydata()) == [30]
