"""Links that change with time: pairs' gains, pairs' ends, and relays' positions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from escc_env.support import arrays, limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show
from escc_env.support.network_fields import checked_gain, for_each_channel


class Track(NamedTuple):
    """From `time_s[c]` on, the pair or relay `index[c]` has `values[c]`. Rows are in time order."""

    time_s: Array
    index: Array  # type: ignore[assignment]  # hides tuple.index, which is of no use here
    values: Array


_OF_GAINS = {"gains": ("gains", "direct_gain"), "cross": ("cross_gain", "cross_gain")}
"""What each of these kinds changes, and the field that a network needs for that."""

_Rows = Track | tuple[ArrayLike, ArrayLike, ArrayLike] | None


class LinkChanges(arrays.Frozen):
    """Changes of four kinds, each given as `(time_s[C], index[C], values)`.

    `gains` are pairs' gains, `[C, 1 + 2 M]` or `[C, 1 + 2 M, L]`, in the order of
    `Network.link_gains`. `ends` are pairs' sources and destinations, `[C, 2, 2 or 3]`, and `relays`
    are relays' positions, `[C, 2 or 3]`. `cross` are pairs' rows of `cross_gain`, `[C, N]` or
    `[C, N, L]`. A change at or before a pair's arrival holds from its arrival.
    The last of equal times wins.
    """

    gains: Track | None
    ends: Track | None
    relays: Track | None
    cross: Track | None

    def __init__(
        self, gains: _Rows = None, ends: _Rows = None, relays: _Rows = None, cross: _Rows = None
    ) -> None:
        given = {"gains": gains, "ends": ends, "relays": relays, "cross": cross}
        vars(self).update({kind: _track(kind, rows) for kind, rows in given.items()})

    @property
    def by_channel(self) -> bool:
        """Whether the gains have a last axis for the channels."""
        return any(track and track.values.ndim == 3 for track in (self.gains, self.cross))

    def __repr__(self) -> str:
        counts = (f"{len(track.index)} {kind}" for kind, track in vars(self).items() if track)
        return f"LinkChanges({', '.join(counts)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: t and Track(*map(arrays.frozen, t)) for k, t in state.items()})


def _track(kind: str, rows: _Rows) -> Track | None:
    name = f"link_changes.{kind}"
    if rows is None:
        return None
    if not arrays.is_sequence(rows) or len(rows) != 3:
        raise InputError(f"{name}: must be (time_s, index, values), got {show(rows)}")
    time_s = arrays.floats(f"{name}.time_s", rows[0], (None,), limits.TIME_S)
    count = len(time_s)
    index = arrays.integers(f"{name}.index", rows[1], (count,))
    if kind in _OF_GAINS:
        values = checked_gain(f"{name}.values", rows[2], (count, None), None)
    else:
        values = arrays.points(f"{name}.values", rows[2], count, *([2] if kind == "ends" else []))
    if not count:
        return None
    if np.count_nonzero(time_s[1:] < time_s[:-1]):
        order = np.argsort(time_s, kind="stable")
        return Track(*(arrays.frozen(column[order]) for column in (time_s, index, values)))
    return Track(time_s, index, values)


def unchanged(track: Track | None) -> Any:
    """A track whose values need no second check."""
    return track and (arrays.Checked(track.time_s), track.index, arrays.Checked(track.values))


def fitted(
    changes: object, pairs: int, relays: int, channels: int, fields: dict[str, Any]
) -> LinkChanges | None:
    """A network's link changes, checked against its `fields`; None if there are no rows."""
    if not isinstance(changes, LinkChanges):
        raise InputError(f"link_changes: must be a LinkChanges, got {show(changes)}")
    for kind, track in vars(changes).items():
        if track is None:
            continue
        name = f"link_changes.{kind}"
        what, field = _OF_GAINS.get(kind, ("positions", "source_m"))
        if fields[field] is None:
            raise InputError(f"{name}: the network has no {what} to change")
        owner, count = ("relays", relays) if kind == "relays" else ("pairs", pairs)
        known = (track.index >= 0) & (track.index < count)
        arrays.require(f"{name}.index", track.index, known, f"must be one of the {count} {owner}")
    for kind, width in (("gains", 1 + 2 * relays), ("cross", pairs)):
        if getattr(changes, kind) is not None:
            by_channel = fields["direct_gain"].ndim == 2
            changes = _with_gain_shape(changes, kind, width, channels, by_channel)
    return changes if any(vars(changes).values()) else None


def _with_gain_shape(
    changes: LinkChanges, kind: str, width: int, channels: int, by_channel: bool
) -> LinkChanges:
    """The changes with a gain for each link, and for each channel if the network has that."""
    time_s, index, values = getattr(changes, kind)
    name = f"link_changes.{kind}.values"
    checked_gain(name, arrays.Checked(values), (len(values), width), channels)
    if not by_channel or values.ndim == 3:
        return changes
    tracks = vars(changes) | {kind: Track(time_s, index, for_each_channel(name, values, channels))}
    return LinkChanges(**{its: unchanged(track) for its, track in tracks.items()})
