"""The numbering of actions. No other code knows it.

An action is a placement, which is a channel and an option, at a level of power. Or else it blocks
the pair. The engine names a placement by its action at the lowest level.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array

NONE = -1
"""No action, pair, channel or relay."""


class Layout(NamedTuple):
    """Its methods are for Python, and the functions below for compiled code too."""

    channels: int
    options: int
    levels: int = 1

    @classmethod
    def of_count(cls, actions: int, channels: int, levels: int = 1) -> "Layout":
        """For an agent, which knows only the shapes of its observation."""
        return cls(channels, (actions - 1) // (channels * levels), levels)

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.levels * self.channels * self.options + 1

    @property
    def block(self) -> int:
        return int(_listed(self)[-1])

    @property
    def grid(self) -> Array:
        """`[channel, option]`: each placement's action at the lowest level."""
        return self.grids[0]  # type: ignore[no-any-return]

    @property
    def grids(self) -> Array:
        """`[level, channel, option]`: the actions that serve."""
        return _listed(self)[:-1].reshape(self.levels, self.channels, self.options)

    def placements(self) -> Array:
        """`[2, action]`: each action's channel and option, as `placement_of` gives them."""
        found = np.tile([[NONE], [DIRECT]], self.count)
        found[:, self.grids] = np.indices(self.grids.shape)[1:]
        return found

    def joined(self, placed: Any, blocked: Any, concatenate: Callable[..., Any]) -> Any:
        """`[row, action]`, from arrays or tensors shaped as rows of `grids`, and `[row, 1]`."""
        both = concatenate([placed.reshape(len(placed), -1), blocked], 1)
        return both[:, np.argsort(_listed(self))]


@inline
def _placements(layout: Layout) -> int:
    return layout.channels * layout.options


@inline
def action_of(layout: Layout, k: int, option: int) -> int:
    return k * layout.options + option


@inline
def block_of(layout: Layout) -> int:
    return layout.levels * _placements(layout)


@inline
def serves(layout: Layout, action: int) -> bool:
    """False for blocking, and for NONE."""
    return NONE < action != block_of(layout)


@inline
def level_of(layout: Layout, action: int) -> int:
    """0 for an action that serves nobody."""
    place = action - action_of(layout, 0, DIRECT)
    if place < _placements(layout) or not serves(layout, action):  # which spares a division
        return 0
    return place // _placements(layout)


@inline
def at_level(layout: Layout, action: int, level: int) -> int:
    """The same placement at another level. Blocking and NONE stay as they are."""
    steps = level - level_of(layout, action) if serves(layout, action) else 0
    return action + steps * _placements(layout)


@inline
def placement_of(layout: Layout, action: int) -> tuple[int, int]:
    """The channel and the option; NONE and DIRECT for an action that serves nobody."""
    if not serves(layout, action):
        return NONE, DIRECT
    place = at_level(layout, action, 0) - action_of(layout, 0, DIRECT)
    k = place // layout.options
    return k, place - k * layout.options


@functools.lru_cache(maxsize=64)
def _listed(layout: Layout) -> Array:
    """The actions of `grids` in order, and then blocking."""
    indices: Any = np.indices((layout.levels, layout.channels, layout.options))
    placed = indices[0] * _placements(layout) + action_of(layout, indices[1], indices[2])
    return np.append(placed, block_of(layout))
