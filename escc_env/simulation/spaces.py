"""The observation space, and the meaning of an action."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from escc_env.columns import BOUND
from escc_env.scenario import Scenario
from escc_env.simulation.shortlists import HIGHEST
from escc_env.simulation.simulator import Simulator
from escc_env.support.errors import InputError, show, whole_number


def observation_space(simulator: Simulator) -> spaces.Space[Any]:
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


def action_space(simulator: Simulator) -> "spaces.Discrete[Any]":
    return spaces.Discrete(
        simulator.shortlists.choices if simulator.shortlists else simulator.actions
    )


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


def encode(scenario: Scenario, channel: int | None, relay: int | None) -> int:
    options = scenario.relays + 1
    if channel is None:
        if relay is not None:
            raise InputError("relay: a blocked pair has none")
        return scenario.channels * options
    option = 0 if relay is None else 1 + whole_number("relay", relay, 0, scenario.relays - 1)
    return whole_number("channel", channel, 0, scenario.channels - 1) * options + option


def decode(scenario: Scenario, action: object) -> tuple[int | None, int | None]:
    options = scenario.relays + 1
    channel, option = divmod(action_index(action, scenario.channels * options + 1), options)
    return None if channel == scenario.channels else channel, option - 1 if option else None


def illegal(scenario: Scenario, action: int) -> str:
    """Describe an action that the mask forbids."""
    channel, relay = decode(scenario, action)
    way = "direct" if relay is None else f"relay {relay}"
    meaning = "block" if channel is None else f"channel {channel}, {way}"
    return f"action {action} ({meaning}) is illegal now; see info['action_mask']"
