"""Plots of comparisons."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escc_env.lowlevel.drawing import MARKERS, colour, plain, save_figure, tidy
from escc_experiments import intervals
from escc_experiments.comparison import Comparison
from escc_experiments.intervals import Estimate


def save_both(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_suffix(suffix))


def draw_series(axes: Axes, xs: Sequence[Any], series: Mapping[str, Sequence[Estimate]]) -> None:
    """Lines with bands for their intervals, told apart by marker as well as by colour."""
    lines = []
    for n, estimates in enumerate(series.values()):
        value, low, high = np.transpose(estimates)
        marks: dict[str, Any] = {
            "marker": MARKERS[n % len(MARKERS)],
            "markevery": 1 + len(xs) // 15,
        }
        lines += axes.plot(xs, value, color=colour(n), markersize=5, **marks)
        axes.fill_between(xs, low, high, color=colour(n), alpha=0.15, linewidth=0)
    axes.legend(lines, [plain(name) for name in series], frameon=False)


def _draw_bars(axes: Axes, estimates: Sequence[Estimate], scale: float, form: str) -> None:
    value, low, high = scale * np.transpose(estimates)
    places = np.arange(len(value))
    errors = np.nan_to_num([value - low, high - value]).clip(min=0)
    axes.barh(places, value, xerr=errors, color=colour(3), capsize=3, height=0.65)
    for place, amount, end in zip(places, value, np.fmax(np.fmax(high, value), 0)):
        if np.isfinite(amount):
            axes.annotate(
                f"{amount:{form}}", (end, place), (5, 0), textcoords="offset points", va="center"
            )
    axes.margins(x=0.15)


def comparison_figure(comparison: Comparison) -> Figure:
    names = list(comparison.rows)
    figure = Figure((9, 1.3 + 0.36 * len(names)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _draw_bars(left, [intervals.mean(comparison.energy_j(name)) for name in names], 1, ".4g")
    _draw_bars(right, [comparison.excess(name) for name in names], 100, ".1f")
    left.set_yticks(range(len(names)), [plain(name) for name in names])
    left.invert_yaxis()
    over = "the proven bound" if comparison.reference == "bound" else plain(comparison.reference)
    tidy(left, "mean energy (J)", "")
    tidy(right, f"excess over {over} (%)", "")
    figure.suptitle(f"{len(comparison.seeds):,} episodes, with 95% intervals", fontsize=10)
    return figure


def sweep_figure(comparisons: Sequence[Comparison]) -> Figure:
    points = [comparison.point for comparison in comparisons]
    xs: list[Any] = [", ".join(map(str, point.values())) for point in points]
    if len(points[0]) == 1 and all(type(v) in (int, float) for p in points for v in p.values()):
        comparisons = sorted(comparisons, key=lambda comparison: [*comparison.point.values()])
        xs = [value for comparison in comparisons for value in comparison.point.values()]
    else:
        xs = [plain(x) for x in xs]
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    series = {n: [intervals.mean(c.energy_j(n)) for c in comparisons] for n in comparisons[0].rows}
    draw_series(axes, xs, series)
    axes.set_xticks(xs[:: 1 + len(xs) // 12])
    tidy(axes, ", ".join(points[0]), "mean energy (J), with 95% intervals")
    return figure
