"""The one look at an environment's callers, which is its only way to see its wrappers.

It finds a `scenario` that was assigned to a wrapper, as Stable-Baselines3's `set_attr` does, which
would otherwise be lost in silence. It also finds wrappers that cannot take a team's rewards.
"""

import os
import sys
from types import FrameType
from typing import Any

from escc_env.network import Network
from escc_env.own_episodes import NetworkFunction
from escc_env.presets import PRESETS
from escc_env.scenario import Scenario
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import InputError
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


def _is_given(value: Any, seen: dict[int, Any]) -> bool:
    given = seen.get(GIVEN)
    return value is given or (isinstance(value, str) and isinstance(given, str) and value == given)


def _assigned_to_own(wrapper: object, played: Scenario, seen: dict[int, Any]) -> Any:
    """A user's own wrapper may mean something else by that name, so it keeps its value.

    A value is for us if it comes where there was none, or in place of what is being played.
    """
    value, before = vars(wrapper).get("scenario"), seen.get(id(wrapper))
    is_new = value is not None and value is not before and not _is_given(value, seen)
    for_us = is_new and id(wrapper) in seen and (before is None or _is_given(before, seen))
    if is_new and not for_us and _is_another_scenario(value, played):
        raise InputError(
            f"scenario: the wrapper {type(wrapper).__name__} holds one that is not being played; "
            "to play it, set env.unwrapped.scenario to it, or else rename that attribute"
        )
    seen[id(wrapper)] = value
    return value if for_us else None


def _wrappers_calling(env: object) -> list[Any]:
    """From the innermost out, for a function that `reset` or `step` calls."""
    frame: FrameType | None = sys._getframe(3)  # noqa: SLF001
    found = []
    while frame is not None:
        code = frame.f_code
        caller = frame.f_locals.get("self") if code.co_varnames[:1] == ("self",) else None
        if _wraps(caller, env):
            found.append(caller)
        elif code.co_name not in _CALLS:
            break
        frame = frame.f_back
    return found


def scenario_left_on_wrapper(env: Any, seen: dict[int, Any] | None) -> Any:
    """Take a `scenario` that was assigned to a wrapper, where it would be lost without a word.

    Gymnasium's wrappers forward no attribute, and SB3's `set_attr` writes to the outermost. `seen`
    keeps what the user's own have held; with None, those are passed over.
    """
    found = None
    for wrapper in _wrappers_calling(env):
        if type(wrapper).__module__.startswith(_LIBRARIES):
            found = vars(wrapper).pop("scenario", found)
        elif seen is not None:
            own = _assigned_to_own(wrapper, env.scenario, seen)
            found = found if own is None else own
    return found


def check_wrappers_of_team(envs: object) -> None:
    """Refuse Gymnasium's wrappers that need one reward for each environment, unless they get it."""
    for kind in map(type, _wrappers_calling(envs)):
        if kind.__name__ == "TransformReward" or not kind.__module__.startswith("gymnasium."):
            return
        if kind.__name__ in ("NormalizeReward", "RecordEpisodeStatistics"):
            raise InputError(
                f"{kind.__name__}: needs one reward for each environment, and a team has one for "
                "each seat; first wrap the batch in "
                "gymnasium.wrappers.vector.TransformReward(envs, lambda rewards: rewards[:, 0]), "
                'or take rewards.sum(1) with reward="own" or "charged"'
            )
