"""ESCC-Shortlist-v0: the same episodes, as a task that stock learners can learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from escc_env.env import ESCCEnv
from escc_env.presets import ScenarioLike
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array
from escc_env.vector import ESCCVectorEnv
from escc_env.views.shortlist import DEFAULT_SIZE, Lists, checked_size


def _lists_of(simulator: Simulator) -> Lists:
    assert simulator.shortlists is not None
    return simulator.shortlists.lists


class ShortlistVectorEnv(ESCCVectorEnv):
    """`num_envs` copies of `ShortlistEnv`. Other arguments are those of `ESCCVectorEnv`."""

    def __init__(
        self,
        *arguments: Any,
        size: Sequence[int] = DEFAULT_SIZE,
        reward: str = "energy",
        **options: Any,
    ) -> None:
        self._view = checked_size(size)
        super().__init__(*arguments, reward=reward, **options)

    def shortlist(self) -> Array:
        """`[env, action]`: the action of ESCC-v0 that each of ours stands for now."""
        return _lists_of(self._require_start("shortlist")).actions.copy()

    def action_masks(self) -> Array:
        """All true, for learners that insist on a mask."""
        return np.ones((self.num_envs, self._actions), np.bool_)


class ShortlistEnv(ESCCEnv):
    """Choose among the cheapest legal actions of ESCC-v0, so that no mask is needed.

    With `size=(relays, channels)`, the list holds direct and then the best free relays, each on its
    cheapest channels in order. A way with too few legal channels repeats its first choice, and one
    with none the cheapest of all. Reviews add staying. Levels repeat all of these, and admission
    control then adds blocking. If nothing is legal, every action blocks. `info` has the true
    `energy_j` and the `action` of ESCC-v0, to which `encode`, `decode` and `added_power_w` also
    refer.

    The observation is one array from 0 to 4. Powers are divided by a unit, which is the squared
    mean root of what the requests so far would need alone at low SNR, over all their options. The
    roots keep one very dear link from setting it. With `s(x) = x / (1 + x)`, the values are:

    - Each choice: its added power less the cheapest choice's; `s` of five times that; `s` of its
      channel's power; under a cap, the part of the channel's room that it needs; 1 if relayed.
    - Each listed relay: `s` of its mean saving for the requests so far; `s` of the unit over what a
      link through it typically needs.
    - The moment: `s` of the cheapest added power; the part of the horizon left; `s` of the seconds
      left over 10; 1 after t = 0; `s` of the decisions so far over 10; `s` of the pairs per
      channel; the part of the relays that are free; `s` of their number over 4.
    - Blocking: by how much its price lies above, and below, the cheapest added power.
    - Staying: twice what the cheapest choice saves over `grc`'s threshold for a move; `s` of five
      times that saving; `s` of its channel's power; 1; 1 if relayed.
    - With levels, each action but blocking: twice the root of the pair's cost over the blocking
      price (or over its planned cost, if higher); 1 plus a tenth of the dB to spare. Then the
      request: 1 if it is under review and in outage; 1 if it has just arrived.
    - With batteries, each choice: its relay's charge, as a part of the capacity; the root of its
      drain at the lowest level over what the relay can bear.
    """

    _batched = ShortlistVectorEnv

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        *,
        size: Sequence[int] = DEFAULT_SIZE,
        reward: str = "energy",
        **overrides: Any,
    ) -> None:
        self._view = checked_size(size)
        super().__init__(scenario, render_mode, reward=reward, **overrides)

    def shortlist(self) -> Array:
        """The action of ESCC-v0 that each of ours stands for now."""
        return _lists_of(self._require_start("shortlist")).actions[0].copy()  # type: ignore[no-any-return]

    def action_masks(self) -> Array:
        """All true, for learners that insist on a mask."""
        return np.ones(self._actions, np.bool_)
