"""The mask that a model plays under: a wrapper's own if there is one, or else the environment's."""

from collections.abc import Mapping

import numpy as np

from escc_agents.interfaces import interface_of, space_of, wrappers_mask
from escc_env import InputError
from escc_env.support.aliases import Array
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policy import innermost, shows_shortlist


class Masks:
    def __init__(self, env: object) -> None:
        inner, met = innermost(env), interface_of(env)
        self._ask, self._actions = wrappers_mask(env) or inner.action_masks, met.actions
        as_given = met.observations == space_of(inner) and not met.normalised
        self._observed = as_given and not met.own_mask
        self._ownership = None if shows_shortlist(env) else Ownership(env)

    def at(self, observation: object) -> Array:
        """One that is read from the observation serves in any environment."""
        if self._observed and isinstance(observation, Mapping):
            mask = observation["mask"]
        else:
            if self._ownership is not None:
                self._ownership.check(observation, None)
            mask = self._ask()
        if (found := np.shape(mask)[-1]) != getattr(self._actions, "n", found):
            raise InputError(
                f"the mask has {found} entries for {self._actions.n} actions; "
                "give the wrapper that changes the actions a method action_masks"
            )
        return np.asarray(mask) > 0
