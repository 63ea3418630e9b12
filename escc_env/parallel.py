"""A team in PettingZoo's parallel API. Importing this needs PettingZoo."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete, Space
from pettingzoo import ParallelEnv

from escc_env.queries import spaces
from escc_env.runtime.teams import agent_name
from escc_env.support import notices
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, unknown, whole_number
from escc_env.team import BY_SEAT, TeamEnv

ByAgent = dict[str, Any]


class ParallelTeamEnv(ParallelEnv):  # type: ignore[misc]
    """`team` is the `TeamEnv` behind it, which has `totals`, `episode()` and the like.

    After `max_cycles` steps, if that is not None, every agent is truncated.
    """

    metadata = TeamEnv.metadata | {"name": "escc_team_v0", "is_parallelizable": True}

    def __init__(self, team: TeamEnv, max_cycles: int | None = None) -> None:
        self.max_cycles = None if max_cycles is None else whole_number("max_cycles", max_cycles, 1)
        self._cycles = 0
        self.team, self.render_mode = team, team.render_mode
        self.possible_agents = [agent_name(0, seat) for seat in range(team.seats)]
        self.agents: list[str] = []
        seen, self._choices = team.observation_space, team.action_space.nvec.item(0)  # type: ignore[attr-defined]
        self.observation_spaces = {name: spaces.of_one_seat(seen) for name in self.possible_agents}
        self.action_spaces = {name: Discrete(self._choices) for name in self.possible_agents}
        self.state_space: Box = team.state_space

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers to draw from. `reset` seeds it."""
        return self.team.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.team.np_random = generator

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[self._known(agent)]

    def _known(self, agent: object) -> str:
        if not isinstance(agent, str) or agent not in self.action_spaces:
            last = self.possible_agents[-1]
            raise InputError(f"{show(agent)} is no agent; they are pair_0 to {last}")
        return agent

    def _by_agent(self, values: Any) -> ByAgent:
        if isinstance(values, dict):
            values = [dict(zip(values, row)) for row in zip(*values.values())]
        return dict(zip(self.possible_agents, values))

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        own = self._by_agent({key: info.pop(key).tolist() for key in BY_SEAT})
        return {agent: info | values for agent, values in own.items()}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """An unknown option only warns, as PettingZoo's own test passes one."""
        known = {key: value for key, value in (options or {}).items() if key == "network"}
        for option in (options or {}).keys() - known.keys():
            notices.warn(f"options: {unknown('option', option, ['network'])}, so it is ignored")
        observation, info = self.team.reset(seed=seed, options=known)
        self.agents, self._cycles = list(self.possible_agents), 0
        return self._by_agent(observation), self._infos(info)

    def _in_order(self, actions: object) -> list[int]:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: must be a dict with one for each agent: {show(actions)}")
        for agent in actions.keys() - self.action_spaces.keys():
            self._known(agent)
        listed = []
        for agent in self.possible_agents:
            if agent not in actions:
                raise InputError(f"actions: {agent} has none; every agent needs one at each step")
            try:
                listed.append(spaces.action_index(actions[agent], self._choices))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return listed

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise ResetNeeded("step was called with no episode running; call reset")
        observation, rewards, terminated, _, info = self.team.step(self._in_order(actions))
        self._cycles += 1
        truncated = self.max_cycles is not None and self._cycles >= self.max_cycles
        if terminated or truncated:
            self.agents = []
        return (
            self._by_agent(observation),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, terminated),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> Array:
        return self.team.state()

    def render(self) -> Any:
        return self.team.render()

    def close(self) -> None:
        self.team.close()
