"""The figures in a folder of results. Each says what its means are taken over."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from escc_env.rendering.style import save_figure, tidy, without_tex
from escc_experiments.comparison import Comparison
from escc_experiments.repeats import Sample
from escc_experiments.reports.bars import draw_bars
from escc_experiments.reports.lines import Lines
from escc_experiments.reports.measures import ENERGY, Shown


def save_both(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_suffix(suffix))


def _caption(comparison: Comparison) -> str:
    sample = Sample.of(comparison.scenario, comparison.seeds)
    shown = any(not np.isnan(comparison.mean(name).low) for name in comparison.rows)
    objective = f"; objective {comparison.scenario.objective}"
    if sample.networks == 1:
        own = "95% intervals show only a policy's own randomness" if shown else "no intervals"
        return f"One replayed network: {own}{objective}"
    count, unit = sample.networks_played, "episode" if sample.networks is None else "network"
    intervals = f"{'95%' if shown else 'no'} intervals"
    return f"{count:,} {unit}{'s' * (count > 1)}, with {intervals}{objective}"


@without_tex()
def comparison_figure(comparison: Comparison) -> Figure:
    names = list(comparison.rows)
    figure = Figure((9, 1.3 + 0.36 * len(names)), layout="constrained")
    for axes, over in zip(figure.subplots(1, 2, sharey=True), (None, comparison.reference)):
        tidy(axes, "", "")
        draw_bars(axes, comparison, Shown(ENERGY, over), names)
    figure.suptitle(_caption(comparison), fontsize=10)
    return figure


@without_tex()
def sweep_figure(comparisons: Sequence[Comparison]) -> Figure:
    figure = Figure((7, 4.5), layout="constrained")
    tidy(axes := figure.subplots(), "", "")
    if any(not c.failed(name) for c in comparisons for name in c.rows):
        Lines(comparisons, Shown(ENERGY, None)).draw(axes)
    figure.suptitle("\n".join(dict.fromkeys(map(_caption, comparisons))), fontsize=10)
    return figure
