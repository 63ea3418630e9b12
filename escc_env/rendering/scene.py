"""What one picture shows, and its plain-text form."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escc_env.allocation import Allocation
from escc_env.network import Network
from escc_env.support.aliases import Array

_BAR = 40


class Scene(NamedTuple):
    network: Network
    pairs: Array
    """The network's indices of the pairs that `allocation` covers."""
    allocation: Allocation
    title: str
    history: Sequence[tuple[float, float]] = ()
    """Times, each with the transmit power from then on. Empty for a static network."""
    peak_w: float = 0.0
    """The top of the power axis, to hold it still through an animation; 0 fits the history."""


def as_text(scene: Scene) -> str:
    """A line for each channel: a bar of its time shares, its power, and its pairs."""
    allocation, lines = scene.allocation, [scene.title]
    power_w = allocation.source_power_w + allocation.relay_power_w
    for k in range(scene.network.n_channels):
        members = np.flatnonzero(allocation.channel == k)
        edges = np.rint(np.cumsum(allocation.share[members]) * _BAR).astype(int)
        bar = "".join("#="[n % 2] * width for n, width in enumerate(np.diff(edges, prepend=0)))
        names = [
            f"pair {scene.pairs[i]}"
            + (f" via relay {allocation.relay[i]}" if allocation.relay[i] >= 0 else "")
            + f" {allocation.share[i]:.0%}"
            for i in members
        ]
        line = f"channel {k:<3}|{bar:<{_BAR}}| {power_w[members].sum():9.3g} W  {', '.join(names)}"
        lines.append(line.rstrip())
    if allocation.unserved:
        lines.append(f"blocked: pairs {', '.join(map(str, scene.pairs[allocation.channel < 0]))}")
    return "\n".join(lines) + "\n"
