"""A fixed set of nodes over which episodes can be drawn."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, whole_number
from escc_env.support.network_fields import checked_gain


class Site(arrays.Frozen):
    """Nodes with positions in metres, measured gains, or both. Gains win where both are given.

    `gains[u, v]` is the linear power gain from node `u` to node `v`; 0 is no link. With a last
    axis, `gains[u, v, k]` is the gain on channel `k`.
    """

    positions_m: Array | None
    gains: Array | None
    names: tuple[str | None, ...]

    def __init__(
        self,
        *,
        positions_m: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        names: Sequence[str | None] | None = None,
    ) -> None:
        points = matrix = count = None
        if positions_m is not None:
            points = arrays.points("site.positions_m", positions_m, None)
            count = len(points)
        if gains is not None:
            matrix = checked_gain("site.gains", gains, (count, count), None)
            count = len(matrix)
            if matrix.shape[1] != count:
                raise InputError(f"site.gains: must be square, got shape {matrix.shape}")
            if matrix.ndim == 3:
                whole_number("site.gains: their channels", matrix.shape[2], 1, limits.MAX_CHANNELS)
        if count is None:
            raise InputError("site: needs positions or gains")
        whole_number("site: the number of nodes", count, 2, limits.MAX_NODES)
        labels = arrays.names("site.names", names, count)
        vars(self).update(positions_m=points, gains=matrix, names=labels)

    @property
    def n_nodes(self) -> int:
        return max(len(table) for table in (self.positions_m, self.gains) if table is not None)

    @property
    def by_channel(self) -> bool:
        """Whether the gains have a last axis for the channels."""
        return self.gains is not None and self.gains.ndim == 3

    def __repr__(self) -> str:
        return f"Site({self.n_nodes} nodes)"
