"""Who uses which channel, relay, share and power."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from escc_env.support import arrays
from escc_env.support.aliases import Array


class Allocation(arrays.Frozen):
    """One entry per pair. Channel -1 means unserved, and relay -1 direct.

    The powers may be left out of an allocation for `reconfigure`, which works them out.
    """

    channel: Array
    relay: Array
    share: Array
    source_power_w: Array
    relay_power_w: Array

    def __init__(
        self,
        channel: ArrayLike,
        relay: ArrayLike,
        share: ArrayLike,
        source_power_w: ArrayLike | None = None,
        relay_power_w: ArrayLike | None = None,
    ) -> None:
        channels = arrays.integers("channel", channel, (None,))
        shape = channels.shape
        amounts = {"share": share, "source_power_w": source_power_w, "relay_power_w": relay_power_w}
        vars(self).update(channel=channels, relay=arrays.integers("relay", relay, shape))
        for name, value in amounts.items():
            given = np.zeros(shape) if value is None else value
            vars(self)[name] = arrays.floats(name, given, shape, (0.0, 1e300))

    def __len__(self) -> int:
        return len(self.channel)

    def __repr__(self) -> str:
        return f"Allocation({len(self)} pairs, {self.total_power_w:.6g} W)"

    @property
    def unserved(self) -> int:
        """The number of pairs without a channel."""
        return int((self.channel < 0).sum())

    @property
    def total_power_w(self) -> float:
        """The sum of all transmit powers. A relay that pairs share counts once."""
        relays = dict(zip(self.relay.tolist(), self.relay_power_w.tolist()))
        relays.pop(-1, None)
        return math.fsum([*self.source_power_w.tolist(), *relays.values()])

    def to_rows(self) -> list[dict[str, Any]]:
        """A JSON-ready object per pair, with None for no channel or no relay."""
        return [
            {name: None if value < 0 else value for name, value in zip(vars(self), row)}
            for row in zip(*(column.tolist() for column in vars(self).values()))
        ]
