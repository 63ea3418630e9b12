"""A scene as a figure: the map, each channel's time shares and gains, and the cost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from escc_env.network import Network
from escc_env.rendering.scene import Health, Scene
from escc_env.rendering.style import GREY, colour, plain, tidy, without_tex
from escc_env.support.aliases import Array

_MOST_LABELS = 40
_INK, _FAINT = "#333333", "#dddddd"
_CHARGED, _ALARM = "#2e9e4f", "#d62728"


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


def _frame(axes: Axes, network: Network) -> None:
    """The same square for every moment of an episode, around everywhere that a node goes."""
    changes = network.link_changes
    tracks = (changes.ends, changes.relays) if changes else ()
    points = np.vstack([*_places(network), *(t.values.reshape(-1, 3)[:, :2] for t in tracks if t)])
    low, high = (points.min(0), points.max(0)) if len(points) else (np.zeros(2), np.ones(2))
    reach = 0.55 * max((high - low).max(), 1.0)
    (x, y), mapped = (low + high) / 2, network.source_m is not None
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    if mapped:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    else:
        axes.set(xticks=[], yticks=[], xlabel="schematic: this network has gains, not positions")


def _draw_key(axes: Axes, health: Health) -> None:
    key = [
        Line2D([], [], marker="o", ls="", color=_INK, label="source"),
        Line2D([], [], marker="s", ls="", color=_INK, label="destination"),
        Line2D([], [], marker="^", ls="", color=_INK, label="relay in use"),
        Line2D([], [], marker="^", ls="", color=_INK, mfc="white", label="free relay"),
        Line2D([], [], ls=":", color=GREY, label="blocked"),
    ]
    if health.in_outage is not None:
        key.append(Line2D([], [], marker="x", ls="", color=_ALARM, label="in outage"))
    if health.charge is not None:
        key.append(Line2D([], [], lw=3, color=_CHARGED, label="charge"))
        key.append(Line2D([], [], lw=3, color=_ALARM, label="asleep"))
    style = {"fontsize": 8, "frameon": False, "handletextpad": 0.3, "columnspacing": 0.8}
    axes.legend(handles=key, loc="lower center", bbox_to_anchor=(0.5, 0.99), ncols=5, **style)


def _draw_relays(axes: Axes, scene: Scene, relays: Array, fills: dict[int, str]) -> None:
    """One with no open channel, such as a vehicle that has left, is faint."""
    now = scene.network if scene.time_s is None else scene.network.at(scene.time_s)
    faces = [fills.get(j, "white") for j in range(len(relays))] or None
    edges = [_INK if row.any() else _FAINT for row in now.relay_channels] or None
    axes.scatter(relays[:, 0], relays[:, 1], s=80, c=faces, marker="^", edgecolors=edges, zorder=4)


def _draw_charge(axes: Axes, relays: Array, charge: Array, asleep: Array) -> None:
    """A gauge under each relay, which is red while the relay sleeps."""
    side = np.ptp(axes.get_xlim())
    left, bottom = (relays - side * np.array([0.025, 0.035])).T
    inks = [_ALARM if sleeps else _CHARGED for sleeps in asleep] or None
    style: dict[str, Any] = {"height": 0.012 * side, "left": left, "zorder": 5}
    axes.barh(bottom, 0.05 * side, color="white", edgecolor=inks, lw=0.7, **style)
    axes.barh(bottom, 0.05 * side * charge, color=inks, **style)


def _draw_health(axes: Axes, health: Health, ends: Array, relays: Array) -> None:
    if health.in_outage is not None:
        x, y = ends[health.in_outage].T
        axes.scatter(x, y, s=150, c=_ALARM, marker="x", lw=1.5, zorder=5)
    if health.charge is not None and health.asleep is not None:
        _draw_charge(axes, relays, health.charge, health.asleep)


def draw_map(axes: Axes, scene: Scene) -> None:
    """A pair under review is drawn where it was, on a yellow band."""
    _frame(axes, scene.network)
    sources, ends, relays = _places(scene.links_now())
    placed = np.array([scene.pairs, scene.allocation.channel, scene.allocation.relay], np.int64)
    pairs, channel, relay = np.column_stack([placed, scene.review]) if scene.review else placed
    sources, ends = sources[pairs], ends[pairs]
    colours = [colour(k) if k >= 0 else GREY for k in channel]
    paths = [
        [start, relays[j], end] if j >= 0 else [start, end]
        for start, end, j in zip(sources, ends, relay)
    ]
    if scene.review:
        axes.plot(*np.transpose(paths[-1]), color="#ffe14d", lw=9, solid_capstyle="round", zorder=1)
        axes.text(0.02, 0.015, str(scene.review), transform=axes.transAxes, fontsize=8)
    styles = ["-" if k >= 0 else ":" for k in channel] or ["-"]
    axes.add_collection(LineCollection(paths, colors=colours, linestyles=styles, lw=1.8), False)
    axes.scatter(sources[:, 0], sources[:, 1], s=34, c=colours or None, marker="o", zorder=3)
    axes.scatter(ends[:, 0], ends[:, 1], s=34, c=colours or None, marker="s", zorder=3)
    _draw_relays(axes, scene, relays, dict(zip(relay.tolist(), colours)))
    _draw_health(axes, scene.health, ends[: len(scene.pairs)], relays)
    for pair, point in zip(pairs, sources if len(sources) <= _MOST_LABELS else ()):
        axes.annotate(str(pair), point, (4, 4), textcoords="offset points", fontsize=8)
    _draw_key(axes, scene.health)


SIZE_INCHES, DPI = (10.4, 5.6), 100
_GAIN_REACH_DB = 10


def _draw_shares(axes: Axes, scene: Scene) -> None:
    allocation, channels = scene.allocation, scene.network.n_channels
    for k in np.unique(allocation.channel[allocation.channel >= 0]).tolist():
        members = np.flatnonzero(allocation.channel == k)
        shares = scene.widths(members)
        starts = np.cumsum(shares) - shares
        spans = list(zip(starts, shares))
        axes.broken_barh(spans, (k - 0.42, 0.84), facecolors=colour(k), edgecolors="white", lw=1)
        ink = "black" if np.dot(to_rgb(colour(k)), (0.3, 0.59, 0.11)) > 0.5 else "white"
        for i, middle, share in zip(members, starts + shares / 2, shares):
            if share > 0.05 and channels <= 20:
                text = f"{scene.pairs[i]}{'▴' if allocation.relay[i] >= 0 else ''}"
                axes.text(middle, k, text, color=ink, fontsize=8, ha="center", va="center_baseline")
    axes.set(xlim=(0, 1), ylim=(channels - 0.5, -0.5), ylabel="channel")
    gap = "\n" if scene.network.by_channel else " "
    whole = "cost" if scene.reuses else "time"
    axes.set_title(f"Share of each channel's {whole},{gap}by pair (▴ relayed)", fontsize=9)
    axes.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))


def _gains_db(scene: Scene) -> Array:
    """`[pair, channel]`: the direct link, or the weaker hop, against its mean over the channels."""
    links, relay = scene.links_now().link_gains()[scene.pairs], scene.allocation.relay
    rows = np.arange(len(relay))
    gains = np.minimum(links[rows, (2 * relay + 1).clip(min=0)], links[rows, 2 * relay + 2])
    means = gains.mean(axis=1, keepdims=True)
    return np.asarray(10 * np.log10((gains / np.where(means > 0, means, 1)).clip(min=1e-9)))


def _draw_gains(axes: Axes, key: Axes, scene: Scene) -> None:
    """A column for each pair, with a dot on the channel that it uses."""
    channel, pairs, channels = scene.allocation.channel, scene.pairs, scene.network.n_channels
    gains_db = _gains_db(scene).T if len(pairs) else np.full((channels, 1), np.nan)
    image = axes.imshow(gains_db, "RdBu", aspect="auto", vmin=-_GAIN_REACH_DB, vmax=_GAIN_REACH_DB)
    axes.plot(np.flatnonzero(channel >= 0), channel[channel >= 0], "o", ms=4, color="k", mec="w")
    ticks = np.arange(len(pairs))[:: 1 + len(pairs) // 11]
    axes.set_xticks(ticks, [str(pair) for pair in pairs[ticks]], fontsize=7)
    axes.set_yticks([])
    axes.set_title("Pair's gain over\nits mean (dB)", fontsize=9)
    axes.figure.colorbar(image, key, ticks=[-_GAIN_REACH_DB, 0, _GAIN_REACH_DB])
    key.tick_params(labelsize=7, pad=1)


def _draw_power(axes: Axes, scene: Scene) -> None:
    label = scene.cost_name.replace(" + ", "\n+ ") + " (W)"
    axes.ticklabel_format(axis="y", scilimits=(-2, 4))  # long labels would run into the map
    if scene.history:
        times, powers = np.transpose(scene.history)
        axes.step(times, powers, where="post", color=colour(0))
        axes.plot(times[-1], powers[-1], "o", color=colour(0), clip_on=False)
        top = 1.08 * max(scene.peak_w, powers.max()) or 1.0
        axes.set(xlim=(0, scene.network.horizon_s), ylim=(0, top))
        tidy(axes, "time (s)", label)
    else:
        colours = [colour(k) for k in scene.allocation.channel]
        axes.bar(scene.pairs, scene.costs_w, color=colours or None)
        axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
        tidy(axes, "pair", label)


@without_tex()
def draw_scene(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw on a new figure, or over an old one. The layout is fixed, so frames do not jitter."""
    figure = Figure(SIZE_INCHES, DPI) if figure is None else figure
    figure.clear()
    figure.suptitle(plain(scene.title, 100), y=0.985)
    draw_map(figure.add_axes((0.075, 0.09, 0.425, 0.79)), scene)
    by_channel = scene.network.by_channel
    _draw_shares(figure.add_axes((0.59, 0.46, 0.2 if by_channel else 0.39, 0.42)), scene)
    if by_channel:
        key = figure.add_axes((0.965, 0.46, 0.007, 0.42))
        _draw_gains(figure.add_axes((0.81, 0.46, 0.15, 0.42)), key, scene)
    _draw_power(figure.add_axes((0.59, 0.09, 0.39, 0.28)), scene)
    return figure


@without_tex()
def as_pixels(scene: Scene) -> Array:
    canvas = FigureCanvasAgg(draw_scene(scene))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
