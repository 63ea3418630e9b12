"""Who uses which channel, relay, share and power."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from escc_env.compiling.decorators import kernel
from escc_env.engine.state import NONE
from escc_env.physics.cost import pair_cost
from escc_env.physics.relaying import split_power
from escc_env.support import arrays
from escc_env.support.aliases import Array, Table


class Allocation(arrays.Frozen):
    """One entry per pair. Channel -1 means unserved, and relay -1 direct.

    A controller or `reconfigure` needs no powers, and may leave the shares to the environment too.
    `level` is None unless there are levels of power. If it is left out, each pair keeps its own.
    """

    channel: Array
    relay: Array
    share: Array
    source_power_w: Array
    relay_power_w: Array
    level: Array | None = None
    _cost_w: Array | None = None  # each pair's, where the core worked the allocation out

    def __init__(
        self,
        channel: ArrayLike,
        relay: ArrayLike,
        share: ArrayLike | None = None,
        source_power_w: ArrayLike | None = None,
        relay_power_w: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        channels = arrays.integers("channel", channel, (None,))
        shape = (len(channels),)
        amounts = {"share": share, "source_power_w": source_power_w, "relay_power_w": relay_power_w}
        vars(self).update(channel=channels, relay=arrays.integers("relay", relay, shape))
        for name, value in amounts.items():
            given = np.zeros(shape) if value is None else value
            vars(self)[name] = arrays.floats(name, given, shape, (0.0, 1e300))
        if level is not None:
            vars(self)["level"] = arrays.integers("level", level, shape)
        if share is None:
            vars(self)["_shares_left_out"] = True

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
        """The served pairs' cost: the sum of all transmit powers. A shared relay counts once."""
        if self._cost_w is not None:
            return math.fsum(self._cost_w.tolist())
        relays = dict(zip(self.relay.tolist(), self.relay_power_w.tolist()))
        relays.pop(-1, None)
        return math.fsum([*self.source_power_w.tolist(), *relays.values()])

    def to_rows(self) -> list[dict[str, Any]]:
        """A JSON-ready object per pair, with None for no channel or no relay."""
        columns = arrays.fields_of(self)
        return [
            {name: None if value < 0 else value for name, value in zip(columns, row)}
            for row in zip(*(column.tolist() for column in columns.values()))
        ]


def has_shares(allocation: Allocation) -> bool:
    return "_shares_left_out" not in vars(allocation)


@kernel
def _price_pairs(links: Array, options: Array, curves: Table, cap_w: float, out: Array) -> None:
    """Write each pair's source power, relay power and cost to its column of `out`."""
    for i in range(len(options)):
        out[0, i], out[1, i] = split_power(links[i], options[i], curves[i].snr, cap_w)
        out[2, i] = pair_cost(curves[i], curves[i].snr)


def allocation_of(
    channel: Array, option: Array, links: Array, curves: Table, cap_w: float
) -> Allocation:
    """The allocation of pairs whose curves hold their shares and SNRs."""
    watts = np.empty((3, len(channel)))
    _price_pairs(links, np.array(option, np.int64), curves, cap_w, watts)
    return costed(channel, option, curves["share"], watts)


def costed(
    channel: Array, option: Array, share: Array, watts: Array, level: Array | None = None
) -> Allocation:
    """`watts` has a row of source powers, one of relay powers and one of costs."""
    served = channel != NONE
    watts[:, ~served] = 0.0
    allocation = Allocation(
        channel, option - 1, np.where(served, share, 0), watts[0], watts[1], level
    )
    vars(allocation)["_cost_w"] = watts[2]
    return allocation
