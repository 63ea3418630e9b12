"""Agents that were trained on the shortlist, in either environment and at any network size."""

from collections.abc import Callable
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
from escc_env.lowlevel.episodes import HIGHEST, simulator_of, size_from_spaces
from escc_env.lowlevel.inputs import Array
from escc_solvers import Policy, shortlist_policy
from escc_solvers.policy import innermost


def shortlist_ends(model: Any) -> tuple[int, int] | None:
    """An SB3 model's numbers of inputs and actions, if its spaces are those of some shortlist."""
    seen, actions = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    if (
        isinstance(seen, spaces.Box)
        and isinstance(actions, spaces.Discrete)
        and len(seen.shape) == 1
    ):
        ends = seen.shape[0], int(actions.n)
        if (seen.low == 0).all() and (seen.high == HIGHEST).all() and size_from_spaces(*ends):
            return ends
    return None


class _OnItsOwnGround(Policy):
    """In ESCC-Shortlist-v0 itself."""

    def __init__(self, choose: Callable[[Array], Any]) -> None:
        self.choose = choose

    def __call__(self, observation: Any, info: dict[str, Any] | None = None) -> Any:
        rows = np.atleast_2d(observation)
        if rows.ndim > 2 or not 0 <= rows.min() <= rows.max() <= HIGHEST:
            raise InputError("observation: this agent needs it as the environment gives it")
        actions = self.choose(rows)
        return actions if np.ndim(observation) == 2 else int(actions[0])


def shortlist_agent(
    choose: Callable[[Array], Any],
    inputs: int,
    actions: int,
    env: object,
    learned: Interface = UNKNOWN,
) -> Policy:
    """`choose` maps rows of so many inputs to one of so many actions, which tells its size."""
    if (found := size_from_spaces(inputs, actions)) is None:
        raise InputError(f"no shortlist has {inputs} inputs and {actions} actions")
    (size, may_block, may_stay), inner = found, innermost(env)
    if inner.scenario.admission_control != may_block:
        raise InputError(f"this agent was trained with admission_control={may_block}, and needs it")
    if simulator_of(inner).features.reviews != may_stay:
        raise InputError(
            f"this agent was trained with{'' if may_stay else 'out'} reviews, and needs that"
        )
    if wrappers_mask(env) is not None:
        raise InputError("this agent takes no mask, so leave out the wrapper that offers one")
    if (shown := simulator_of(inner).shortlists) is None:
        # It reads the shortlist of the environment itself, past any wrapper.
        check_fit(learned._replace(actions=None, observations=None), inner)
        check_fit(Interface(space_of(inner, "action"), None), env)
        return shortlist_policy(choose, env, size)
    if shown.size != size:
        raise InputError(f"this agent was trained with size={tuple(size)}, and needs it")
    check_fit(interface_of(inner), env)
    return _OnItsOwnGround(choose)
