"""Figures 3 to 7. Each asks the study for its series, and returns the function that draws it."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from escc_env.files.writing import write_csv
from escc_env.rendering.style import colour, tidy
from escc_env.support.aliases import Array
from escc_experiments import intervals
from escc_experiments.intervals import Estimate
from escc_experiments.reports.figures import draw_series
from escc_experiments.reports.outputs import save_both
from escc_experiments.reproduction.study import (
    TIMES_S,
    Record,
    Study,
    bnb_seconds,
    dynamic_power,
    static_power,
)

Drawer = Callable[[Path], None]
SOLVERS = {"OPT": "exact", "GRC": "grc", "direct": "direct"}
POLICIES = {"online": "online", "global": "optimal"}
_SWEEPS = {
    3: ("initial_pairs", "pairs", range(4, 21, 2)),
    4: ("relays", "relays", range(4, 13, 2)),
    5: ("channels", "channels", range(4, 15, 2)),
}
_BNB_NETWORKS = 40


def column(records: Sequence[Record], name: str) -> Array:
    return np.array([record[name] for record in records], np.float64)


def _save_lines(
    stem: Path,
    xs: Sequence[Any],
    series: Mapping[str, Sequence[Estimate]],
    x_label: str,
    title: str,
) -> None:
    figure = Figure((5.6, 4), layout="constrained")
    axes = figure.subplots()
    draw_series(axes, xs, series)
    tidy(axes, x_label, "mean total power (W), with 95% intervals")
    axes.set_ylim(bottom=0)
    axes.set_xticks(xs[:: 1 + len(xs) // 10])
    figure.suptitle(title, fontsize=10)
    save_both(figure, stem)
    rows = ([name, x, *estimate] for name, line in series.items() for x, estimate in zip(xs, line))
    write_csv(stem.with_suffix(".csv"), ["series", x_label, "power_w", "low_w", "high_w"], rows)


def static_figure(study: Study, number: int, quick: bool) -> Drawer:
    field, label, values = _SWEEPS[number]
    xs = [values[0], 10, values[-1]] if quick else list(values)
    records = {
        name: [study.series(static_power, solver=solver, frames=20, **{field: x}) for x in xs]
        for name, solver in SOLVERS.items()
    }

    def draw(folder: Path) -> None:
        series = {
            n: [intervals.mean(column(r, "power_w")) for r in line] for n, line in records.items()
        }
        title = f"Figure {number}: {len(study.seeds)} networks a point"
        _save_lines(folder / f"figure{number}", xs, series, label, title)

    return draw


def bnb_series(study: Study, quick: bool) -> dict[str, list[Record]]:
    cases = {"printed": (2, 2, 2, 3), "time-indexed": (5, 4, 3, 10)}
    if not quick:
        cases = {"printed": (3, 2, 2, 3), "time-indexed": (10, 10, 4, 20)}
    return {
        f"{model} model, {n}x{m}x{k}, {frames} frames": study.series(
            bnb_seconds,
            _BNB_NETWORKS,
            model=model,
            frames=frames,
            initial_pairs=n,
            relays=m,
            channels=k,
        )
        for model, (n, m, k, frames) in cases.items()
    }


def _log_seconds(axes: Axes) -> None:
    """A log axis with a few short labels. Over a narrow range, matplotlib's own run together."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    decades = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 5) if high / low < 50 else (1,)
    ticks = np.array([step * 10.0**decade for decade in decades for step in steps])
    ticks = ticks[(ticks >= ticks[ticks <= low][-1]) & (ticks <= ticks[ticks >= high][0])]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def bnb_figure(study: Study, quick: bool) -> Drawer:
    cases = bnb_series(study, quick)

    def draw(folder: Path) -> None:
        figure, rows = Figure((9, 3.8), layout="constrained"), []
        for axes, (title, records) in zip(figure.subplots(1, 2, sharey=True), cases.items()):
            band = np.sqrt(np.log(2 / 0.05) / (2 * len(records)))  # Dvoretzky-Kiefer-Wolfowitz
            for n, name in enumerate(("accelerated", "plain")):
                order = np.argsort(column(records, name))
                seconds, closed = (
                    column(records, name)[order],
                    column(records, f"{name}_closed")[order],
                )
                part = np.cumsum(closed) / len(records)
                low, high = (part - band).clip(0, 1), (part + band).clip(0, 1)
                axes.step(seconds, part, ("-", "--")[n], where="post", color=colour(n), label=name)
                axes.fill_between(
                    seconds, low, high, step="post", color=colour(n), alpha=0.12, lw=0
                )
                rows += [[title, name, *row] for row in zip(seconds, closed > 0, part, low, high)]
            _log_seconds(axes)
            axes.set_ylim(0, 1.02)
            axes.set_title(f"Figure 6: {title}", fontsize=10)
            axes.legend(frameon=False, loc="lower right")
            tidy(axes, "time to epsilon = 0.05 (s)", "part of the networks, with 95% bands")
        save_both(figure, folder / "figure6")
        header = ["case", "series", "seconds", "closed", "cumulative", "low", "high"]
        write_csv(folder / "figure6.csv", header, rows)

    return draw


def dynamic_figure(study: Study) -> Drawer:
    records = {name: study.series(dynamic_power, policy=p) for name, p in POLICIES.items()}

    def draw(folder: Path) -> None:
        series = {n: [*map(intervals.mean, column(r, "power_w").T)] for n, r in records.items()}
        title = f"Figure 7: {len(study.seeds)} episodes from the static optimum"
        _save_lines(folder / "figure7", TIMES_S.tolist(), series, "time (s)", title)

    return draw
