"""Playing ESCC-v0 with a policy that was learned on the shortlist."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCEnv, InputError
from escc_env.env import simulator_of
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array
from escc_env.support.errors import show
from escc_env.views.shortlist import DEFAULT_SIZE, Extras, checked_size
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policies.rules import at_usual_levels
from escc_solvers.policy import Policy, unwrap

Choose = Callable[[Array], Any]


class Shortlisted(Policy):
    def __init__(
        self, choose: Choose, env: object, size: Sequence[int], extras: Extras | None = None
    ) -> None:
        self.choose, self.env, self._ownership = choose, unwrap(env), Ownership(env)
        self._shortlists = simulator_of(self.env).new_shortlists(checked_size(size), extras)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        inputs = self._shortlists.show(simulator_of(self.env).batch)
        chosen, count = np.asarray(self.choose(inputs)), self._shortlists.choices
        if (
            chosen.shape != (len(inputs),)
            or chosen.dtype.kind not in "iu"
            or not 0 <= chosen.min() <= chosen.max() < count
        ):
            raise InputError(
                f"choose: must return a whole number from 0 to {count - 1} for each of "
                f"{len(inputs)} rows, got {show(chosen)}"
            )
        actions = self._shortlists.lists.actions[np.arange(len(inputs)), chosen]
        if simulator_of(self.env).features.levels > self._shortlists.lists.extras.levels:
            actions = at_usual_levels(simulator_of(self.env), actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions


def shortlist_policy(choose: Choose, env: object, size: Sequence[int] = DEFAULT_SIZE) -> Policy:
    """A policy for ESCC-v0, single or vector, that asks `choose` for places in the shortlist.

    `choose` takes rows of ESCC-Shortlist-v0's observations, even for a single environment, and
    returns an action of that environment for each.
    """
    return Shortlisted(choose, env, size)
