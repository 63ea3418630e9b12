"""A scene as a figure: the map, each channel's time shares and gains, and the cost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from escc_env.rendering.node_map import draw_map
from escc_env.rendering.scene import Scene
from escc_env.rendering.style import colour, plain, tidy, without_tex
from escc_env.support.aliases import Array

SIZE_INCHES, DPI = (10.4, 5.6), 100
_GAIN_REACH_DB = 10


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
    gap = "\n" if scene.network.by_channel else " "
    axes.set_title(f"Share of each channel's time,{gap}by pair (▴ relayed)", fontsize=9)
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
