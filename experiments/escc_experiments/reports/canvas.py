"""Axes for one column of a journal. Whatever the user's style sets is left as they have it."""

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from escc_env.rendering.style import TRUE_TYPE, colour, tidy
from escc_env.support.errors import printable
from escc_experiments.reports.tables import latex_text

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
