"""Plots of comparisons."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escc_env.lowlevel.drawing import MARKERS, colour, plain, save_figure, tidy
from escc_experiments.comparison import Comparison
from escc_experiments.intervals import Estimate
from escc_experiments.repeats import Sample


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
    errors = np.array([value - low, high - value]).clip(min=0)
    axes.barh(places, value, color=colour(3), height=0.65)
    if (known := ~np.isnan(low)).any():
        axes.errorbar(
            value[known], places[known], xerr=errors[:, known], fmt="none", ecolor="k", capsize=3
        )
    for place, amount, end in zip(places, value, np.fmax(np.fmax(high, value), 0)):
        if np.isfinite(amount):
            axes.annotate(
                f"{amount:{form}}", (end, place), (5, 0), textcoords="offset points", va="center"
            )
    axes.margins(x=0.15)


def _caption(comparison: Comparison, energies: Sequence[Estimate]) -> str:
    """What the means are taken over, and so what the intervals are about."""
    sample = Sample.of(comparison.scenario, comparison.seeds)
    shown = any(not np.isnan(energy.low) for energy in energies)
    if sample.networks == 1:
        own = "95% intervals show only a policy's own randomness" if shown else "no intervals"
        return f"One replayed network: {own}"
    count, unit = sample.networks_played, "episode" if sample.networks is None else "network"
    return f"{count:,} {unit}{'s' * (count > 1)}, with {'95%' if shown else 'no'} intervals"


def comparison_figure(comparison: Comparison) -> Figure:
    names = list(comparison.rows)
    figure = Figure((9, 1.3 + 0.36 * len(names)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    energies = [comparison.mean(name) for name in names]
    _draw_bars(left, energies, 1, ".4g")
    _draw_bars(right, [comparison.excess(name) for name in names], 100, ".1f")
    left.set_yticks(range(len(names)), [plain(name) for name in names])
    left.invert_yaxis()
    over = "the proven bound" if comparison.reference == "bound" else plain(comparison.reference)
    tidy(left, "mean energy (J)", "")
    tidy(right, f"excess over {over} (%)", "")
    figure.suptitle(_caption(comparison, energies), fontsize=10)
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
    series = {n: [c.mean(n) for c in comparisons] for n in comparisons[0].rows}
    draw_series(axes, xs, series)
    axes.set_xticks(xs[:: 1 + len(xs) // 12])
    tidy(axes, ", ".join(points[0]), "mean energy (J)")
    captions = (_caption(c, energies) for c, energies in zip(comparisons, zip(*series.values())))
    axes.set_title("\n".join(dict.fromkeys(captions)), fontsize=10)
    return figure
