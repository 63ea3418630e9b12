"""Playing ESCC-v0 with a team that was learned on ESCC-Team-v0."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_env.compiling.decorators import kernel
from escc_env.engine.actions import NONE, block_of
from escc_env.engine.rounds import has_chosen
from escc_env.engine.state import Batch, widened, world_of
from escc_env.env import simulator_of
from escc_env.runtime.simulator import Observation, Simulator
from escc_env.runtime.teams import TeamOptions
from escc_env.support.aliases import Array
from escc_env.views.seats import Team, action_for, seat_of, show_team
from escc_solvers.policies.ownership import Ownership
from escc_solvers.policy import Policy, unwrap

_played: weakref.WeakSet[Simulator] = weakref.WeakSet()


@kernel
def _show(batch: Batch, team: Team, asked: Array) -> None:
    """Mark the environments in which a team's step begins, and show their agents that."""
    for env in range(len(asked)):
        world, seats = world_of(batch, env, 0), team.seats[env]
        offered = world.episode.request != NONE
        seat = seat_of(seats, widened(world.episode.request)) if offered else NONE
        asked[env] = offered and (seat == NONE or not has_chosen(world, seats[seat]))
        if asked[env]:
            show_team(world, batch, team, env, 0)


@kernel
def _apply(batch: Batch, team: Team, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        out[env], slot = block_of(world.layout), widened(world.episode.request)
        if slot != NONE:
            out[env] = action_for(world, team, env, seat_of(team.seats[env], slot))


class Teamed(Policy):
    def __init__(self, act: Callable[[Any], Any], env: object, options: TeamOptions) -> None:
        self.act, self.env, self._ownership = act, unwrap(env), Ownership(env)
        self._teams = simulator_of(self.env).new_teams(options)
        _played.add(simulator_of(self.env))

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        self._ownership.check(observation, info)
        batch, teams = simulator_of(self.env).batch, self._teams
        team, asked = teams.arrays(batch), np.empty(len(batch.episode), np.bool_)
        _show(batch, team, asked)
        teams.check_seated()
        if asked.any():
            chosen = self.act(teams.observation())
            try:
                team.seats["choice"][asked] = teams.checked(chosen, single=False)[asked]
            except InputError as error:
                raise InputError(f"act: {error}") from None
        actions = np.empty(len(asked), np.int64)
        _apply(batch, team, actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions


def is_played_by_a_team(env: ESCCEnv | ESCCVectorEnv) -> bool:
    """Whether a team was made for it, whatever function of the user's has since hidden that."""
    return simulator_of(env) in _played


def team_policy(
    act: Callable[[Any], Any],
    env: object,
    *,
    actions: str = "shortlist",
    size: Sequence[int] | None = None,
    seats: int | None = None,
) -> Policy:
    """A policy for ESCC-v0, single or vector, whose choices are those of a team.

    `act` takes a batch of ESCC-Team-v0's observations, even for a single environment, and returns
    `[env, seat]` actions. The keywords are that environment's. An episode that is in the middle of
    a round shows its latest observation again, so `act` should keep no memory.
    """
    if not callable(act):
        raise InputError("act: must be a function from a team's observations to its actions")
    return Teamed(act, env, TeamOptions.checked(actions, size, seats))
