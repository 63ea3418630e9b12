"""The map of a scene: the nodes where they are at its moment, and the paths between them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from escc_env.network import Network
from escc_env.rendering.scene import Health, Scene
from escc_env.rendering.style import GREY, colour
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
