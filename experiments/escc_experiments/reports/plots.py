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
from escc_experiments.reports.summary import shown_name
from escc_experiments.running.columns import BOUND, CLAIRVOYANT, POLICY, marked

_BARS: dict[str, dict[str, Any]] = {
    POLICY: {"facecolor": colour(3)},
    CLAIRVOYANT: {"facecolor": "white", "edgecolor": colour(3), "hatch": "////"},
    BOUND: {"facecolor": "white", "edgecolor": "black", "linestyle": "--"},
}
_LINES: dict[str, dict[str, Any]] = {
    POLICY: {},
    CLAIRVOYANT: {"linestyle": ":", "markerfacecolor": "white"},
    BOUND: {"linestyle": "--", "marker": "_", "color": "black"},
}


def save_both(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_suffix(suffix))


def draw_series(
    axes: Axes,
    xs: Sequence[Any],
    series: Mapping[str, Sequence[Estimate]],
    kinds: Sequence[str] = (),
) -> None:
    """Lines with bands for their intervals, told apart by marker as well as by colour."""
    lines = []
    for n, estimates in enumerate(series.values()):
        value, low, high = np.transpose(estimates)
        marks: dict[str, Any] = {
            "marker": MARKERS[n % len(MARKERS)],
            "markevery": 1 + len(xs) // 15,
            "color": colour(n),
        } | _LINES[kinds[n] if kinds else POLICY]
        lines += axes.plot(xs, value, markersize=5, **marks)
        axes.fill_between(xs, low, high, color=marks["color"], alpha=0.15, linewidth=0)
    axes.legend(lines, [plain(name) for name in series], frameon=False)


def _draw_bars(
    axes: Axes, estimates: Sequence[Estimate], kinds: Sequence[str], scale: float, form: str
) -> None:
    value, low, high = scale * np.transpose(estimates)
    places = np.arange(len(value))
    errors = np.array([value - low, high - value]).clip(min=0)
    for bar, kind in zip(axes.barh(places, value, height=0.65), kinds):
        bar.set(**_BARS[kind])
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


def _energy_label(comparisons: Sequence[Comparison]) -> str:
    objectives = dict.fromkeys(comparison.scenario.objective for comparison in comparisons)
    return f"mean energy (J), objective {' or '.join(objectives)}"


def comparison_figure(comparison: Comparison) -> Figure:
    names = list(comparison.rows)
    figure = Figure((9, 1.3 + 0.36 * len(names)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    energies = [comparison.mean(name) for name in names]
    kinds = [comparison.kind(name) for name in names]
    _draw_bars(left, energies, kinds, 1, ".4g")
    _draw_bars(right, [comparison.excess(name) for name in names], kinds, 100, "z.1f")
    left.set_yticks(range(len(names)), [plain(shown_name(comparison, name)) for name in names])
    left.invert_yaxis()
    over = "the proven bound"
    if comparison.bound_j is None:
        over = plain(shown_name(comparison, comparison.reference))
    tidy(left, _energy_label([comparison]), "")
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
    # A policy that failed everywhere at one point has no kind there.
    kinds = {
        name: next((c.kind(name) for c in comparisons if c.kind(name) != POLICY), POLICY)
        for name in comparisons[0].rows
    }
    series = {marked(n, kind): [c.mean(n) for c in comparisons] for n, kind in kinds.items()}
    draw_series(axes, xs, series, [*kinds.values()])
    axes.set_xticks(xs[:: 1 + len(xs) // 12])
    tidy(axes, ", ".join(points[0]), _energy_label(comparisons))
    captions = (_caption(c, energies) for c, energies in zip(comparisons, zip(*series.values())))
    axes.set_title("\n".join(dict.fromkeys(captions)), fontsize=10)
    return figure
