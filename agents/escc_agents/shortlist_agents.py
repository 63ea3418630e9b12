"""Agents that were trained on the shortlist, in either environment and at any network size."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from escc_agents.interfaces import (
    UNKNOWN,
    Interface,
    check_fit,
    interface_of,
    space_of,
    wrappers_mask,
)
from escc_env import InputError
from escc_env.env import simulator_of
from escc_env.features import BATTERIES, REVIEWS
from escc_env.runtime.simulator import Simulator
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.views.shortlist import HIGHEST, Extras, ShortlistSize, size_from_spaces
from escc_solvers import Policy
from escc_solvers.policies.rules import at_usual_levels
from escc_solvers.policies.shortlisted import Shortlisted
from escc_solvers.policy import innermost


def shapes_fitting(
    inputs: int, actions: int, levels: Iterable[int] = range(limits.MAX_LEVELS + 1)
) -> Iterator[tuple[Extras, tuple[ShortlistSize, bool, bool]]]:
    """The shortlists that have these numbers, each as `size_from_spaces` gives it."""
    for extras in itertools.starmap(Extras, itertools.product(levels, (False, True))):
        if found := size_from_spaces(inputs, actions, extras):
            yield extras, found


def shortlist_ends(model: Any) -> tuple[int, int] | None:
    """An SB3 model's numbers of inputs and actions, if its spaces are those of some shortlist."""
    seen, actions = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    if (
        isinstance(seen, spaces.Box)
        and isinstance(actions, spaces.Discrete)
        and len(seen.shape) == 1
    ):
        ends = seen.shape[0], int(actions.n)
        if (seen.low == 0).all() and (seen.high == HIGHEST).all() and any(shapes_fitting(*ends)):
            return ends
    return None


class _OnItsOwnGround(Policy):
    """In ESCC-Shortlist-v0 itself. It reads the first `inputs`, which are those that it knows."""

    def __init__(
        self, choose: Callable[[Array], Any], inputs: int, unaware_of: Simulator | None
    ) -> None:
        self.choose, self.inputs, self.unaware_of = choose, inputs, unaware_of

    @staticmethod
    def _at_usual_levels(simulator: Simulator, chosen: Array) -> Array:
        assert simulator.shortlists is not None
        listed, rows = simulator.shortlists.lists.actions, np.arange(len(chosen))
        placements = (listed.shape[1] - simulator.shortlists.may_block) // simulator.layout.levels
        actions = at_usual_levels(
            simulator, listed[rows, np.where(chosen < placements, chosen, -1)]
        )
        return (listed == actions[:, None]).argmax(1)  # type: ignore[no-any-return]

    def __call__(self, observation: Any, info: dict[str, Any] | None = None) -> Any:
        rows = np.atleast_2d(observation)
        if rows.ndim > 2 or not 0 <= rows.min() <= rows.max() <= HIGHEST:
            raise InputError("observation: this agent needs it as the environment gives it")
        actions = self.choose(rows[:, : self.inputs])
        if self.unaware_of is not None:
            actions = self._at_usual_levels(self.unaware_of, actions)
        return actions if np.ndim(observation) == 2 else int(actions[0])


def _shape_in(
    simulator: Simulator, inputs: int, actions: int
) -> tuple[Extras, tuple[ShortlistSize, bool, bool]]:
    """The agent's shortlist: with the environment's levels or none, and most like its own."""
    own = Extras(simulator.features.levels, BATTERIES in simulator.features.on)
    fitting = dict(shapes_fitting(inputs, actions, {0, own.levels}))
    if not fitting:
        for extras, _ in shapes_fitting(inputs, actions):
            raise InputError(
                f"this agent was trained with {extras.levels} levels of power, and needs them"
            )
        raise InputError(f"no shortlist has {inputs} inputs and {actions} actions")
    extras = min(fitting, key=lambda other: (other.levels != own.levels, other != own))
    return extras, fitting[extras]


def shortlist_agent(
    choose: Callable[[Array], Any],
    inputs: int,
    actions: int,
    env: object,
    learned: Interface = UNKNOWN,
) -> Policy:
    """`choose` maps rows of so many inputs to one of so many actions, which tells its size."""
    simulator = simulator_of(inner := innermost(env))
    extras, (size, may_block, may_stay) = _shape_in(simulator, inputs, actions)
    if (unaware := simulator.features.levels > extras.levels) and learned is not UNKNOWN:
        warnings.warn(
            "this model knows no levels of power, so it picks each as grc does", stacklevel=3
        )
    if inner.scenario.admission_control != may_block:
        raise InputError(f"this agent was trained with admission_control={may_block}, and needs it")
    if (REVIEWS in simulator.features.on) != may_stay:
        kind = "with reviews" if may_stay else "without reviews"
        raise InputError(f"this agent was trained {kind}, so it plays only {kind}")
    if wrappers_mask(env) is not None:
        raise InputError("this agent takes no mask, so leave out the wrapper that offers one")
    if (shown := simulator.shortlists) is None:
        # It reads the shortlist of the environment itself, past any wrapper.
        check_fit(learned._replace(actions=None, observations=None), inner)
        check_fit(Interface(space_of(inner, "action"), None), env)
        return Shortlisted(choose, env, size, extras)
    if shown.size != size:
        raise InputError(f"this agent was trained with size={tuple(size)}, and needs it")
    if extras.batteries and extras != shown.lists.extras:
        raise InputError("this agent was trained with batteries and these levels, and needs them")
    check_fit(interface_of(inner), env)
    return _OnItsOwnGround(choose, inputs, simulator if unaware else None)
