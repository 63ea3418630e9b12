"""Noticing a `scenario` that was assigned to a wrapper, where it would be lost without a word."""

import os
import sys
from types import FrameType
from typing import Any

from escc_env.network import Network
from escc_env.own_episodes import NetworkFunction
from escc_env.presets import PRESETS
from escc_env.scenario import Scenario
from escc_env.support import notices
from escc_env.support.arrays import is_sequence
from escc_env.support.user_code import names_code

_CALLS = ("reset", "step", "step_wait", "env_reset_passive_checker")
GIVEN = 0
"""In `Simulator.seen`, the key of what the environment itself was given."""
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "escc_agents.")


def _wraps(wrapper: object, env: object) -> bool:
    inner = getattr(wrapper, "unwrapped", None)
    ours = inner is env or getattr(inner, "envs", None) is env  # the second: SB3's view of a batch
    return ours and wrapper is not env


def _is_another_scenario(value: Any, played: Scenario) -> bool:
    """False for what is being played, and for a label or whatever else is no scenario."""
    if isinstance(value, str | os.PathLike):
        if (text := os.fspath(value)) in PRESETS:
            return PRESETS[text].replace(observation=played.observation) != played
        return os.path.exists(text) or names_code(text)
    if isinstance(value, Scenario):
        return value.replace(observation=played.observation) != played
    if callable(value):
        return not (isinstance(played.networks, NetworkFunction) and played.networks.draw is value)
    if is_sequence(value) and len(value) and isinstance(value[0], Network):
        return played.networks is None or played.networks.first != value[0]
    return isinstance(value, Network) and value != played.network


def _warn_if_lost(wrapper: object, played: Scenario, seen: dict[int, Any]) -> None:
    value, given = vars(wrapper)["scenario"], seen.get(GIVEN)
    seen[id(wrapper)] = value
    same = value is given or (isinstance(value, str) and isinstance(given, str) and value == given)
    if not same and _is_another_scenario(value, played):
        notices.warn(
            f"scenario: is set on the wrapper {type(wrapper).__name__}, so it is not played; "
            "set env.unwrapped.scenario, or give the wrapper a property that does"
        )


def scenario_left_on_wrapper(env: Any, seen: dict[int, Any] | None) -> Any:
    """Take it off whichever wrapper is calling the method that calls this.

    Gymnasium's wrappers forward no attribute, and SB3's `set_attr` writes to the outermost. An
    environment does not know its wrappers, so they are found on the stack.

    A user's own wrapper may mean something else by that name, so it keeps its value. One that is
    not yet `seen` warns if it looks like a scenario. With None, none does.
    """
    frame: FrameType | None = sys._getframe(2)  # noqa: SLF001
    found = None
    while frame is not None and frame.f_code.co_name in _CALLS:
        wrapper = frame.f_locals.get("self")
        if "scenario" in getattr(wrapper, "__dict__", ()) and _wraps(wrapper, env):
            if type(wrapper).__module__.startswith(_LIBRARIES):
                found = vars(wrapper).pop("scenario")
            elif seen is not None and seen.get(id(wrapper)) is not vars(wrapper)["scenario"]:
                _warn_if_lost(wrapper, env.scenario, seen)
        frame = frame.f_back
    return found
