"""ESCC-Team-v0: the same episodes, with an agent for each pair."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box

from escc_env.env import ESCCEnv
from escc_env.presets import ScenarioLike
from escc_env.queries import spaces
from escc_env.queries.team_state import state_space, team_added_powers, team_state, teams_of
from escc_env.runtime.configuring import REWARDS
from escc_env.runtime.simulator import Simulator
from escc_env.runtime.teams import TeamOptions, agent_name
from escc_env.runtime.wrappers import check_wrappers_of_team
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, unknown
from escc_env.vector import ESCCVectorEnv
from escc_env.views.info import Report
from escc_env.views.observation import Outputs

BY_SEAT = ("chooses", "pair", "action", "turn", "refused")
"""The keys of `info` that have a value for each agent."""


def _options(
    actions: str, size: Sequence[int] | None, seats: int | None, reward: str
) -> tuple[TeamOptions, str]:
    """And the reward that the simulator works out for the whole network."""
    if reward not in (*REWARDS, "own"):
        raise InputError(unknown("reward", reward, (*REWARDS, "own")))
    own = reward == "own"
    return TeamOptions.checked(actions, size, seats, own), "energy" if own else reward


def _take(simulator: Simulator, actions: object, single: bool) -> None:
    """Hand the agents' actions to the kernel, once every one has been checked."""
    teams = teams_of(simulator)
    teams.check_seated()
    given = teams.checked(actions, single)
    if found := teams.first_illegal(given, simulator.batch.strict):
        cause = spaces.illegal(simulator.layout, int(given[found]), "its action_mask")
        raise InputError(f"{agent_name(*found, single)}: {cause}")
    teams.arrays(simulator.batch).seats["choice"] = given


def _rewards(simulator: Simulator, out: Outputs) -> Array:
    teams = teams_of(simulator)
    if teams.options.own:
        return 0.0 - teams.column("joules")
    if simulator.billing is not None:
        return teams.column("reward")
    return out.report[Report.REWARD, :, None].repeat(teams.seats, 1)


class TeamVectorEnv(ESCCVectorEnv):
    """`num_envs` copies of `TeamEnv`. Other arguments are those of `ESCCVectorEnv`.

    Observations, actions and rewards have an axis of environments, and then one of seats.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "team",
        *arguments: Any,
        actions: str = "shortlist",
        size: Sequence[int] | None = None,
        seats: int | None = None,
        reward: str = "energy",
        **options: Any,
    ) -> None:
        self._view, reward = _options(actions, size, seats, reward)
        super().__init__(num_envs, scenario, *arguments, reward=reward, **options)

    @property
    def seats(self) -> int:
        return teams_of(self._simulator).seats

    @property
    def single_state_space(self) -> Box:
        return state_space(self._simulator)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        check_wrappers_of_team(self)
        return super().reset(seed=seed, options=options)

    def _orders_for(self, actions: object) -> Array:
        _take(self._simulator, actions, single=False)
        return np.zeros(self.num_envs, np.int64)

    def _observation(self, out: Outputs) -> Any:
        teams = teams_of(self._simulator)
        teams.check_seated()
        return teams.observation()

    def _rewards(self, out: Outputs) -> Array:
        return _rewards(self._simulator, out)

    def _info_of_view(self, out: Outputs) -> dict[str, Array]:
        return {key: teams_of(self._simulator).column(key) for key in BY_SEAT}

    def state(self) -> Array:
        """`[env, value]`: as `TeamEnv.state`."""
        return team_state(self._require_start("state"))

    def shortlist(self) -> Array:
        """`[env, seat, action]`: the action of ESCC-v0 that each of ours stands for now."""
        return teams_of(self._require_start("shortlist")).listed()

    def action_masks(self) -> Array:
        """`[env, seat, action]`: true where legal, which on the shortlist is everywhere."""
        return teams_of(self._require_start("action_masks")).masks()

    def added_power_w(self) -> Array:
        """`[env, seat, action]`: as `TeamEnv.added_power_w`."""
        return team_added_powers(self._require_start("added_power_w"))


class TeamEnv(ESCCEnv):
    """Each pair chooses for itself, and in a round of reviews all choose at once.

    Agents are seats. Observations, actions and rewards are arrays with a row for each seat.
    `info["chooses"]` marks the agents whose next actions count.

    - `actions`: "shortlist", with `size` as in `ShortlistEnv`, or "full" for those of ESCC-v0.
    - `seats`: by default, as many as the scenario can need. A pair that finds none is an error.
    - `reward`: "energy" is minus the network's joules, "own" minus those of the agent's pair, and
      "charged" tells each agent at once what its choice is expected to cost the network.

    docs/teams.md has the rules.
    """

    _batched = TeamVectorEnv

    def __init__(
        self,
        scenario: ScenarioLike = "team",
        render_mode: str | None = None,
        *,
        actions: str = "shortlist",
        size: Sequence[int] | None = None,
        seats: int | None = None,
        reward: str = "energy",
        **overrides: Any,
    ) -> None:
        self._view, reward = _options(actions, size, seats, reward)
        super().__init__(scenario, render_mode, reward=reward, **overrides)

    @property
    def seats(self) -> int:
        return teams_of(self._simulator).seats

    @property
    def state_space(self) -> Box:
        return state_space(self._simulator)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not self._running:
            raise self._not_running("step")
        if self.controller is not None or self._step_controller is not None:
            self.reconfigure()
        _take(self._simulator, action, single=True)
        self._simulator.orders[0] = 0
        if self._history is None and self.observer is None:
            self._simulator.run(self._out)
        else:
            self._step_by_event()
        result = self._result()
        self._running = not result[2]
        return result

    def _result(self) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        teams = teams_of(self._simulator)
        teams.check_seated()
        *_, terminated, truncated, info = super()._result()
        info |= {key: teams.column(key)[0] for key in BY_SEAT}
        seen = teams.observation()
        own = {key: rows[0] for key, rows in seen.items()} if isinstance(seen, dict) else seen[0]
        return own, _rewards(self._simulator, self._out)[0], terminated, truncated, info

    def reconfigure(self, allocation: object = None) -> NoReturn:
        raise InputError("a team's pairs choose for themselves; a controller needs ESCC-v0")

    def state(self) -> Array:
        """For a central critic: what all of the agents see, and where every pair is."""
        return team_state(self._require_start("state"))[0]  # type: ignore[no-any-return]

    def shortlist(self) -> Array:
        """`[seat, action]`: the action of ESCC-v0 that each of ours stands for now."""
        return teams_of(self._require_start("shortlist")).listed()[0]  # type: ignore[no-any-return]

    def action_masks(self) -> Array:
        """`[seat, action]`: true where legal, which on the shortlist is everywhere."""
        return teams_of(self._require_start("action_masks")).masks()[0]  # type: ignore[no-any-return]

    def added_power_w(self) -> Array:
        """`[seat, action]`: what each action of ESCC-v0 would add, if no other pair moved."""
        return team_added_powers(self._require_start("added_power_w"))[0]  # type: ignore[no-any-return]
