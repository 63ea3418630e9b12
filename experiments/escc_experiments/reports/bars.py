"""One comparison as bars."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from escc_experiments.reports.canvas import (
    label_axis,
    lettered,
    mark_logarithms,
    new_axes,
    series_colour,
    text_size,
    wrapped,
)
from escc_experiments.reports.measures import Shown
from escc_experiments.reports.summary import shown_name
from escc_experiments.running.columns import BOUND, CLAIRVOYANT
from escc_experiments.scores import Scores


def _look(kind: str) -> dict[str, Any]:
    if kind == BOUND:
        return {"facecolor": "none", "edgecolor": series_colour(0), "linestyle": "--"}
    if kind == CLAIRVOYANT:
        return {"facecolor": "none", "edgecolor": series_colour(3), "hatch": "////"}
    return {"facecolor": series_colour(3)}


def draw_bars(
    axes: Axes, comparison: Scores, shown: Shown, names: list[str], log: bool = False
) -> None:
    value, low, high = np.transpose([shown.estimate(comparison, name) for name in names])
    places, ink = np.arange(len(names)), axes.xaxis.label.get_color()
    errors = np.array([value - low, high - value]).clip(min=0)
    scored = np.flatnonzero(~np.isnan(value))
    for bar, place in zip(axes.barh(scored, value[scored], height=0.65, log=log), scored):
        bar.set(**_look(comparison.kind(names[place])))
    axes.update_datalim([(0, -0.325), (0, len(names) - 0.675)], updatex=False)  # bar or no bar
    if (known := ~np.isnan(low)).any():
        axes.errorbar(
            value[known], places[known], xerr=errors[:, known], fmt="none", ecolor=ink, capsize=2
        )
    ends, form = np.fmax(np.fmax(high, value), 0), ".3g" if shown.over else ".4g"
    for place, amount, end in zip(places, value, ends):
        if np.isfinite(amount):
            text = f"{amount:z{'.2g' if log else form}}".replace("-", "\N{MINUS SIGN}")
        elif comparison.failed(names[place]):
            text, end = "failed", 0
        else:
            continue
        system = axes.get_yaxis_transform() if log and not end else axes.transData
        size = text_size(axes)
        axes.annotate(text, (end, place), (4, 0), system, "offset points", va="center", size=size)
    axes.use_sticky_edges = not (value < 0).any()  # or the numbers beside 0 would have no room
    axes.margins(x=0.25)
    if log:
        mark_logarithms(axes.xaxis)
    labels, usetex = lettered(wrapped(shown_name(comparison, name)) for name in names)
    axes.set_yticks(places, labels, usetex=usetex)
    axes.yaxis.set_inverted(True)
    label_axis(axes.xaxis, shown.label([comparison]))


def plot_comparison(comparison: Scores, shown: Shown, ax: Axes | None, log: bool | None) -> Axes:
    names = shown.policies([comparison])
    axes = new_axes(0.6 + 0.25 * len(names)) if ax is None else ax
    if log is None:
        log = shown.is_logarithmic and any(shown.estimate(comparison, n).value > 0 for n in names)
    draw_bars(axes, comparison, shown, names, log)
    return axes
