"""A comparison as bars and a sweep as lines, on axes for one column of a journal."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, NullFormatter

from escc_env import InputError
from escc_env.rendering.style import MARKERS, TRUE_TYPE, colour, tidy
from escc_env.support import notices
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import printable, show, unknown
from escc_experiments.intervals import Estimate
from escc_experiments.reports.measures import Shown, axis_label
from escc_experiments.reports.summary import shown_name
from escc_experiments.reports.tables import latex_text
from escc_experiments.running.columns import BOUND, CLAIRVOYANT, POLICY, marked
from escc_experiments.scores import Scores

COLUMN_IN = 3.5
_SHORT_AXIS = 100
_POINTS, _PRINT_DPI = 8, 600


def is_default(setting: str) -> bool:
    settings: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    return bool(settings[setting] == defaults[setting])


class JournalFigure(Figure):
    """Publishers refuse Type 3 fonts and few dots, and matplotlib chooses both as it saves."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        dots = {"savefig.dpi": _PRINT_DPI} if is_default("savefig.dpi") else {}
        with matplotlib.rc_context(TRUE_TYPE | dots):
            super().savefig(*arguments, **options)


def new_axes(height_in: float) -> Axes:
    """In a figure of pyplot's, so that a notebook or `plt.show()` shows it."""
    from matplotlib import pyplot

    size = (COLUMN_IN, height_in) if is_default("figure.figsize") else None
    axes = pyplot.figure(figsize=size, layout="constrained", FigureClass=JournalFigure).subplots()
    if all(map(is_default, ("axes.grid", "axes.facecolor", "axes.spines.top", "grid.color"))):
        tidy(axes, "", "")
    if is_default("font.size"):
        if is_default("xtick.labelsize"):
            axes.tick_params(which="both", labelsize=_POINTS)
        for axis in (axes.xaxis, axes.yaxis) if is_default("axes.labelsize") else ():
            axis.label.set_fontsize(_POINTS)
            axis.get_offset_text().set_fontsize(_POINTS)
    return axes


def mark_logarithms(axis: Axis) -> None:
    """Powers of ten alone would leave a short axis with hardly a number."""
    low, high = axis.get_view_interval()
    if high < _SHORT_AXIS * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def wrapped(name: str, width: int = 32) -> str:
    """A user's name, whole. A shortened one might no longer tell two policies apart."""
    return textwrap.fill(printable(name), width, break_on_hyphens=False)


def lettered(labels: Iterable[str]) -> tuple[list[str], bool]:
    """The labels as matplotlib must get them to show them as they are, and whether TeX sets them.

    TeX does so if the user's style asks for it, unless a letter is beyond ASCII: it may lack that.
    """
    labels = list(labels)
    if matplotlib.rcParams["text.usetex"] and all(map(str.isascii, labels)):
        return [*map(latex_text, labels)], True
    return [label.replace("$", r"\$") for label in labels], False


def label_axis(axis: Axis, label: str) -> None:
    (text,), usetex = lettered([label])
    axis.set_label_text(text, usetex=usetex)


def text_size(axes: Axes) -> Any:
    return axes.xaxis.label.get_fontsize()


def series_colour(index: int) -> Any:
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")
    return (
        colour(index)
        if is_default("axes.prop_cycle") or not colours
        else colours[index % len(colours)]
    )


def _bar_look(kind: str) -> dict[str, Any]:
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
        bar.set(**_bar_look(comparison.kind(names[place])))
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
