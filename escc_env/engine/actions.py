"""The numbering of actions. No other code knows it.

An action is a placement, which is a channel and an option, or else it blocks the pair.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.physics.radio import DIRECT
from escc_env.support.aliases import Array

NONE = -1
"""No action, pair, channel or relay."""


class Layout(NamedTuple):
    """Its methods are for Python, and the functions below for compiled code too."""

    channels: int
    options: int

    @classmethod
    def of_count(cls, actions: int, channels: int) -> "Layout":
        """For an agent, which knows only the shapes of its observation."""
        return cls(channels, (actions - 1) // channels)

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.channels * self.options + 1

    @property
    def block(self) -> int:
        return int(_listed(self)[-1])

    @property
    def grid(self) -> Array:
        """`[channel, option]`: each placement's action."""
        return _listed(self)[:-1].reshape(self)

    def placements(self) -> Array:
        """`[2, action]`: each action's channel and option, as `placement_of` gives them."""
        found = np.tile([[NONE], [DIRECT]], self.count)
        found[:, self.grid] = np.indices(self)
        return found

    def joined(self, placed: Any, blocked: Any, concatenate: Callable[..., Any]) -> Any:
        """`[row, action]`, from arrays or tensors of `[row, channel, option]` and `[row, 1]`."""
        both = concatenate([placed.reshape(len(placed), -1), blocked], 1)
        return both[:, np.argsort(_listed(self))]


@inline
def action_of(layout: Layout, k: int, option: int) -> int:
    return k * layout.options + option


@inline
def block_of(layout: Layout) -> int:
    return layout.channels * layout.options


@inline
def serves(layout: Layout, action: int) -> bool:
    """False for blocking, and for NONE."""
    return NONE < action != block_of(layout)


@inline
def placement_of(layout: Layout, action: int) -> tuple[int, int]:
    """The channel and the option; NONE and DIRECT for an action that serves nobody."""
    if not serves(layout, action):
        return NONE, DIRECT
    k = action // layout.options
    return k, action - k * layout.options


@functools.lru_cache(maxsize=64)
def _listed(layout: Layout) -> Array:
    """The placements' actions in order, and then blocking."""
    placements: Any = np.indices(layout)
    return np.append(action_of(layout, *placements), block_of(layout))
