"""A sweep as lines."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from escc_env import InputError
from escc_env.rendering.style import MARKERS
from escc_env.support import notices
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import show, unknown
from escc_experiments.intervals import Estimate
from escc_experiments.reports.canvas import (
    label_axis,
    lettered,
    mark_logarithms,
    series_colour,
    text_size,
    wrapped,
)
from escc_experiments.reports.measures import Shown, axis_label
from escc_experiments.running.columns import BOUND, CLAIRVOYANT, POLICY, marked
from escc_experiments.scores import Scores

_DASHES = ("-", (0, (4, 1.2)), "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (7, 1.5)), (0, (1.5, 0.8)))
_WIDE_RANGE = 100
"""Positive values that span this ratio get a logarithmic axis."""
Style = tuple[int, str]
"""A line's number, which a policy keeps in every figure of a sweep, and its kind."""


def _look(axes: Axes, n: int, kind: str) -> dict[str, Any]:
    """Markers and dashes tell lines apart in grey too."""
    look = {
        "marker": MARKERS[n % len(MARKERS)],
        "linestyle": _DASHES[n % len(_DASHES)],
        "color": series_colour(n),
        "markersize": 4,
    }
    if kind == BOUND:
        return look | {"linestyle": "--", "marker": "_", "color": axes.xaxis.label.get_color()}
    return look | ({"linestyle": ":", "markerfacecolor": "none"} if kind == CLAIRVOYANT else {})


def draw_series(
    axes: Axes,
    xs: Sequence[Any],
    series: Mapping[str, Sequence[Estimate]],
    styles: Sequence[Style] = (),
    joined: bool = True,
) -> None:
    """Lines with bands for their intervals. Points that are not `joined` stand side by side."""
    lines, names = [], [*map(wrapped, series)]
    labels, usetex = lettered(names)
    for n, estimates in enumerate(series.values()):
        value, low, high = np.transpose(estimates)
        look = _look(axes, *styles[n] if styles else (n, POLICY))
        look["label"] = labels[n]
        if joined:
            lines += axes.plot(xs, value, markevery=1 + len(xs) // 15, **look)
            axes.fill_between(xs, low, high, color=look["color"], alpha=0.18, linewidth=0)
        else:
            places = np.add(xs, 0.6 * ((n + 0.5) / len(series) - 0.5))
            look["linestyle"] = "none"
            lines += axes.plot(places, value, **look)
            axes.vlines(places, low, high, color=look["color"], linewidth=1)
    for text in _legend_above(axes, lines, names).get_texts():
        text.set_usetex(usetex)


def _legend_above(axes: Axes, lines: Sequence[Any], names: Sequence[str]) -> Legend:
    """Where it covers no data, in as many columns as fit."""
    labels, size = [str(line.get_label()) for line in lines], text_size(axes)
    width_pt = 72 * axes.bbox.width / axes.figure.dpi
    widths_pt = size * (4 + 0.55 * np.array([max(map(len, n.split("\n"))) for n in names]))
    fitting = (
        count
        for count in range(1, len(labels) + 1)
        if sum(column.max() for column in np.array_split(widths_pt, count)) <= width_pt
    )
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "borderpad": 0}
    spacing = {"columnspacing": 1, "handlelength": 2.6, "handletextpad": 0.4, "labelspacing": 0.3}
    options: dict[str, Any] = place | spacing
    return axes.legend(
        lines, labels, ncols=max(fitting, default=1), frameon=False, fontsize=size, **options
    )


def checked_points(points: object, x: str | None) -> tuple[Sequence[Scores], str]:
    if not is_sequence(points) or not points or not all(isinstance(p, Scores) for p in points):
        raise InputError(f"points: must be the list that sweep returns, got {show(points)}")
    first = points[0]
    if not first.point:
        raise InputError("points: nothing was swept; for one comparison, call its plot()")
    if any(
        (p.point.keys(), p.rows.keys()) != (first.point.keys(), first.rows.keys()) for p in points
    ):
        raise InputError("points: all must have the same swept names and the same policies")
    if len({tuple(p.point[name] for name in first.point) for p in points}) < len(points):
        raise InputError("points: two have the same swept values")
    if x is not None and x not in first.point:
        raise InputError(unknown("x", x, first.point))
    return points, x or next(iter(first.point))


def _series(
    points: Sequence[Scores], shown: Shown, x: str, xs: Sequence[Any]
) -> tuple[dict[str, list[Estimate]], list[Style]]:
    """A line for each policy, at each combination of the other swept values."""
    groups: dict[str, dict[Any, Scores]] = {}
    for comparison in points:
        others = "".join(f", {f}={value}" for f, value in comparison.point.items() if f != x)
        groups.setdefault(others, {})[comparison.point[x]] = comparison
    series, styles, missing = {}, [], Estimate(np.nan, np.nan, np.nan)
    listed = list(itertools.product(points[0].rows, groups))
    for name, (others, at) in itertools.product(shown.policies(points), groups.items()):
        # A policy that failed everywhere at one point has no kind there.
        kind = next((c.kind(name) for c in points if c.kind(name) != POLICY), POLICY)
        styles.append((listed.index((name, others)), kind))
        line = [shown.estimate(at[value], name) if value in at else missing for value in xs]
        failed = " (failed)" * all(comparison.failed(name) > 0 for comparison in at.values())
        series[marked(name, kind) + failed + others] = line
    return series, styles


def _mark_x(axes: Axes, xs: Sequence[Any], numeric: bool) -> None:
    if numeric and xs[0] > 0 and xs[-1] >= _WIDE_RANGE * xs[0]:
        axes.set_xscale("log")
    elif numeric and (len(xs) > 8 or min(np.diff(xs), default=1) < (xs[-1] - xs[0]) / 10):
        axes.xaxis.get_major_locator().set_params(integer=all(type(x) is int for x in xs))  # type: ignore[call-arg]
    elif numeric:
        axes.set_xticks(xs, [f"{x:g}".replace("-", "\N{MINUS SIGN}") for x in xs])
    else:
        names, usetex = lettered(wrapped(str(x), 24) for x in xs)
        room = 72 * axes.bbox.width / axes.figure.dpi / (0.7 * text_size(axes) * len(xs))
        slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        slant = slanted if max(map(len, names)) > room else {}
        axes.set_xticks(range(len(xs)), names, usetex=usetex, **slant)
        axes.set_xlim(-0.5, len(xs) - 0.5)


class Lines:
    """Worked out before any figure is made, so that a refusal leaves none behind."""

    def __init__(self, points: object, shown: Shown, x: str | None = None) -> None:
        (self.points, self.x), self.shown = checked_points(points, x), shown
        xs = list(dict.fromkeys(comparison.point[self.x] for comparison in self.points))
        self.numeric = all(type(value) in (int, float) for value in xs)
        self.xs = sorted(xs) if self.numeric else xs
        self.series, self.styles = _series(self.points, shown, self.x, self.xs)

    def draw(self, axes: Axes, log: bool | None = None) -> Axes:
        values = np.array([*self.series.values()])[:, :, 0]
        if (self.shown.is_logarithmic and (values > 0).any()) if log is None else log:
            axes.set_yscale("log", nonpositive="clip")
            if hidden := int((values <= 0).sum()):
                notices.warn(f"log: {hidden} means are 0 or less, so they are not drawn")
            for line in self.series.values():
                line[:] = [e if e.value > 0 else Estimate(np.nan, np.nan, np.nan) for e in line]
        places = self.xs if self.numeric else range(len(self.xs))
        draw_series(axes, places, self.series, self.styles, self.numeric)
        if axes.get_yscale() == "log":
            mark_logarithms(axes.yaxis)
        if self.shown.over is not None:
            axes.axhline(0, color=axes.xaxis.label.get_color(), linewidth=0.6, zorder=1)
        _mark_x(axes, self.xs, self.numeric)
        label_axis(axes.xaxis, axis_label(self.x))
        label_axis(axes.yaxis, self.shown.label(self.points))
        return axes
