"""The files that `--out` leaves for people: all are rebuilt from the journal by every run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from escc_env import InputError
from escc_env.files.writing import write_csv, write_text
from escc_env.own_episodes import NetworkFunction
from escc_env.rendering.style import save_figure, tidy, without_tex
from escc_experiments.comparison import Comparison
from escc_experiments.intervals import Sample
from escc_experiments.reports.figures import Lines, draw_bars
from escc_experiments.reports.measures import ENERGY, Shown
from escc_experiments.reports.summary import records_of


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


def _stored(comparison: Comparison) -> dict[str, Any]:
    function = comparison.scenario.networks
    named = {"function": repr(function)} if isinstance(function, NetworkFunction) else {}
    return comparison.to_dict() | named


def _write(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    columns, records = records_of(comparisons)
    columns += ["error"] * any(comparison.failures for comparison in comparisons)
    write_csv(folder / "episodes.csv", columns, (map(record.get, columns) for record in records))
    summary = {**head, "results": [*map(_stored, comparisons)]}
    write_text(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")
    first = comparisons[0]
    save_both(
        sweep_figure(comparisons) if first.point else comparison_figure(first), folder / "energy"
    )


def write_outputs(comparisons: Sequence[Comparison], head: Mapping[str, Any], folder: Path) -> None:
    try:
        _write(comparisons, head, folder)
    except InputError as error:  # Windows replaces no file that a spreadsheet or a viewer has open
        raise InputError(
            f"{error}. The episodes are kept: close that file if it is open, and repeat the run "
            "with resume=True (--resume)"
        ) from None
