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
    cheapest channels in order. Reviews add staying, and admission control then blocking. The
    observation is one array that describes them. `info` has the true `energy_j` and the `action` of
    ESCC-v0, to which `encode`, `decode` and `added_power_w` also refer.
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
