"""Colours and figure files, shared by every picture."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escc_env.files.writing import replacing
from escc_env.support.aliases import StrPath
from escc_env.support.errors import printable

COLOURS = (
    "#332288",
    "#cc6677",
    "#117733",
    "#88ccee",
    "#ddcc77",
    "#882255",
    "#44aa99",
    "#999933",
    "#aa4499",
    "#000000",
)
"""Paul Tol's muted scheme and black, which stay apart under common kinds of colour blindness."""
MARKERS = "osD^vP<>X*"
GREY = "#8a8a8a"
TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""In place of Type 3 fonts, which publishers refuse."""


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@contextlib.contextmanager
def without_tex() -> Iterator[None]:
    """For whole pictures of our own. TeX would take their signs and users' names for commands."""
    with rc_context({"text.usetex": False}):
        yield


def plain(text: str, longest: int = 40) -> str:
    """A user's name as text that matplotlib will not read as mathematics."""
    short = text if len(text) <= longest else f"...{text[3 - longest :]}"
    return printable(short).replace("$", r"\$")


def tidy(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")


@without_tex()
def save_figure(figure: Figure, path: StrPath) -> None:
    with replacing(path) as scratch, rc_context(TRUE_TYPE):
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=130)
