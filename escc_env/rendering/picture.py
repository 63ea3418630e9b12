"""A scene as a figure: the map, each channel's time shares, and power."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from escc_env.network import Network
from escc_env.rendering.scene import Scene
from escc_env.rendering.style import GREY, colour, plain, tidy
from escc_env.support.aliases import Array

SIZE_INCHES, DPI = (10.4, 5.6), 100
_MOST_LABELS = 40


def _places(network: Network) -> tuple[Array, Array, Array]:
    """Sources, destinations and relays. Without positions, each kind gets a column."""
    if network.source_m is not None:
        tables = (network.source_m, network.destination_m, network.relay_m)
        start, end, middle = (np.asarray(table)[:, :2] for table in tables)
        return start, end, middle

    def column(x: float, count: int) -> Array:
        return np.column_stack([np.full(count, x), 1 - (np.arange(count) + 0.5) / max(count, 1)])

    middle = column(0.5, network.n_relays) * [1, 0.9]  # off the pairs' rows
    return column(0, network.n_pairs), column(1, network.n_pairs), middle


def _frame_map(axes: Axes, network: Network, points: Array) -> None:
    """The same square for every moment of an episode."""
    low, high = (points.min(0), points.max(0)) if len(points) else (np.zeros(2), np.ones(2))
    reach = 0.55 * max((high - low).max(), 1.0)
    (x, y), mapped = (low + high) / 2, network.source_m is not None
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    if mapped:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    else:
        axes.set(xticks=[], yticks=[], xlabel="schematic: this network has gains, not positions")


def _draw_map(axes: Axes, scene: Scene) -> None:
    sources, ends, relays = _places(scene.network)
    _frame_map(axes, scene.network, np.vstack([sources, ends, relays]))
    sources, ends = sources[scene.pairs], ends[scene.pairs]
    channel, relay = scene.allocation.channel, scene.allocation.relay
    colours = [colour(k) if k >= 0 else GREY for k in channel]
    paths = [
        [start, relays[j], end] if j >= 0 else [start, end]
        for start, end, j in zip(sources, ends, relay)
    ]
    styles = ["-" if k >= 0 else ":" for k in channel] or ["-"]
    axes.add_collection(LineCollection(paths, colors=colours, linestyles=styles, lw=1.8), False)
    axes.scatter(sources[:, 0], sources[:, 1], s=34, c=colours or None, marker="o", zorder=3)
    axes.scatter(ends[:, 0], ends[:, 1], s=34, c=colours or None, marker="s", zorder=3)
    fills = dict(zip(relay.tolist(), colours))
    faces = [fills.get(j, "white") for j in range(len(relays))]
    axes.scatter(
        relays[:, 0],
        relays[:, 1],
        s=80,
        c=faces or None,
        marker="^",
        edgecolors="#333333",
        zorder=4,
    )
    for pair, point in zip(scene.pairs, sources if len(sources) <= _MOST_LABELS else ()):
        axes.annotate(str(pair), point, (4, 4), textcoords="offset points", fontsize=8)
    key = [
        Line2D([], [], marker="o", ls="", color="#333333", label="source"),
        Line2D([], [], marker="s", ls="", color="#333333", label="destination"),
        Line2D([], [], marker="^", ls="", color="#333333", label="relay in use"),
        Line2D([], [], marker="^", ls="", color="#333333", mfc="white", label="free relay"),
        Line2D([], [], ls=":", color=GREY, label="blocked"),
    ]
    style = {"fontsize": 8, "frameon": False, "handletextpad": 0.3, "columnspacing": 0.8}
    axes.legend(handles=key, loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=5, **style)


def _draw_shares(axes: Axes, scene: Scene) -> None:
    allocation, channels = scene.allocation, scene.network.n_channels
    for k in np.unique(allocation.channel[allocation.channel >= 0]).tolist():
        members = np.flatnonzero(allocation.channel == k)
        shares = allocation.share[members]
        starts = np.cumsum(shares) - shares
        spans = list(zip(starts, shares))
        axes.broken_barh(spans, (k - 0.42, 0.84), facecolors=colour(k), edgecolors="white", lw=1)
        ink = "black" if np.dot(to_rgb(colour(k)), (0.3, 0.59, 0.11)) > 0.5 else "white"
        for i, middle in zip(members, starts + shares / 2):
            if allocation.share[i] > 0.05 and channels <= 20:
                text = f"{scene.pairs[i]}{'▴' if allocation.relay[i] >= 0 else ''}"
                axes.text(middle, k, text, color=ink, fontsize=8, ha="center", va="center_baseline")
    axes.set(xlim=(0, 1), ylim=(channels - 0.5, -0.5), ylabel="channel")
    axes.set_title("Share of each channel's time, by pair (▴ relayed)", fontsize=9)
    axes.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))


def _draw_power(axes: Axes, scene: Scene) -> None:
    if scene.history:
        times, powers = np.transpose(scene.history)
        axes.step(times, powers, where="post", color=colour(0))
        axes.plot(times[-1], powers[-1], "o", color=colour(0), clip_on=False)
        top = 1.08 * max(scene.peak_w, powers.max()) or 1.0
        axes.set(xlim=(0, scene.network.horizon_s), ylim=(0, top))
        tidy(axes, "time (s)", "transmit power (W)")
    else:
        allocation = scene.allocation
        power_w = allocation.source_power_w + allocation.relay_power_w
        axes.bar(scene.pairs, power_w, color=[colour(k) for k in allocation.channel] or None)
        axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
        tidy(axes, "pair", "transmit power (W)")


def draw_scene(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw on a new figure, or over an old one. The layout is fixed, so frames do not jitter."""
    figure = Figure(SIZE_INCHES, DPI) if figure is None else figure
    figure.clear()
    figure.suptitle(plain(scene.title, 100), y=0.985)
    _draw_map(figure.add_axes((0.075, 0.09, 0.425, 0.79)), scene)
    _draw_shares(figure.add_axes((0.59, 0.46, 0.39, 0.42)), scene)
    _draw_power(figure.add_axes((0.59, 0.09, 0.39, 0.28)), scene)
    return figure


def as_pixels(scene: Scene) -> Array:
    canvas = FigureCanvasAgg(draw_scene(scene))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
