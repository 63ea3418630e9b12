"""Figures for a paper. matplotlib is loaded only when one is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from escc_experiments.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEIGHT_IN = 2.6


def plot_sweep(
    points: Sequence[Comparison],
    over: str | None = None,
    measure: str = "energy",
    *,
    x: str | None = None,
    ax: "Axes | None" = None,
    log: bool | None = None,
) -> "Axes":
    """Draw what `sweep` returned, with a line for each policy and 95% intervals.

    The arguments are those of `Comparison.plot`. `x` is the swept name along the horizontal axis,
    by default the first. Each value of any other gets lines of its own.
    """
    from escc_experiments.reports.figures import Lines, checked_points, new_axes
    from escc_experiments.reports.measures import Shown

    lines = Lines(points, Shown.checked(measure, over, checked_points(points, x)[0]), x)
    return lines.draw(new_axes(_HEIGHT_IN) if ax is None else ax, log)
