"""The observation space, and the meaning of an action."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from escc_env.columns import BOUND
from escc_env.engine.actions import NONE, Layout, action_of, at_level, level_of, placement_of
from escc_env.runtime.simulator import Simulator
from escc_env.runtime.teams import Teams
from escc_env.support.errors import InputError, show, whole_number
from escc_env.views.shortlist import HIGHEST


def _team_space(teams: Teams) -> spaces.Space[Any]:
    low, high = (-BOUND, BOUND) if teams.full else (0.0, HIGHEST)
    seen = spaces.Box(low, high, (teams.seats, teams.inputs), np.float32)
    if not teams.full:
        return seen
    mask = spaces.Box(0, 1, (teams.seats, teams.choices), np.int8)
    return spaces.Dict({"action_mask": mask, "observation": seen})


def of_one_seat(space: Any) -> spaces.Space[Any]:
    """From a team's space of observations."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: of_one_seat(part) for key, part in space.items()})
    return spaces.Box(space.low[0], space.high[0], dtype=space.dtype)


def observation_space(simulator: Simulator) -> spaces.Space[Any]:
    if simulator.teams is not None:
        return _team_space(simulator.teams)
    if simulator.shortlists is not None:
        return spaces.Box(0.0, HIGHEST, (simulator.shortlists.inputs,), np.float32)
    bounds = {"mask": (0.0, 1.0), "review_action": (0.0, 1.0)}
    space = spaces.Dict(
        {
            name: spaces.Box(*bounds.get(name, (-BOUND, BOUND)), array.shape[1:], np.float32)
            for name, array in simulator.observation_of(simulator.new_outputs()).items()
        }
    )
    return spaces.flatten_space(space) if simulator.scenarios[0].observation == "flat" else space


def action_count(simulator: Simulator) -> int:
    view = simulator.teams or simulator.shortlists
    return view.choices if view else simulator.layout.count


def action_space(simulator: Simulator) -> spaces.Space[Any]:
    count, teams = action_count(simulator), simulator.teams
    return spaces.MultiDiscrete([count] * teams.seats) if teams else spaces.Discrete(count)


def action_index(action: object, actions: int) -> int:
    """Check an action, given as an integer or a 0-d integer array."""
    try:
        index = -1 if isinstance(action, bool) else operator.index(action)  # type: ignore[arg-type]
    except TypeError:
        index = -1
    if not 0 <= index < actions:
        raise InputError(
            f"action: must be a whole number from 0 to {actions - 1}, got {show(action)}"
        )
    return index


def encode(layout: Layout, channel: int | None, relay: int | None, level: int = 0) -> int:
    level = whole_number("level", level, 0, layout.levels - 1)
    if channel is None:
        if relay is not None:
            raise InputError("relay: a blocked pair has none")
        return layout.block
    option = 0 if relay is None else 1 + whole_number("relay", relay, 0, layout.options - 2)
    k = whole_number("channel", channel, 0, layout.channels - 1)
    return at_level(layout, action_of(layout, k, option), level)


def decode(layout: Layout, action: object) -> tuple[int | None, int | None]:
    channel, option = placement_of(layout, action_index(action, layout.count))
    return None if channel == NONE else channel, option - 1 if option else None


def level(layout: Layout, action: object) -> int:
    return level_of(layout, action_index(action, layout.count))


def illegal(layout: Layout, action: int, mask: str = "info['action_mask']") -> str:
    """Describe an action that the mask forbids."""
    channel, relay = decode(layout, action)
    way = "direct" if relay is None else f"relay {relay}"
    meaning = "block" if channel is None else f"channel {channel}, {way}"
    return f"action {action} ({meaning}) is illegal now; see {mask}"
