"""Noticing a `scenario` that was assigned to a wrapper, where it would be lost without a word."""

import sys
from types import FrameType
from typing import Any

_CALLS = ("reset", "step", "step_wait", "env_reset_passive_checker")
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "escc_agents.")


def _wraps(wrapper: object, env: object) -> bool:
    inner = getattr(wrapper, "unwrapped", None)
    ours = inner is env or getattr(inner, "envs", None) is env  # the second: SB3's view of a batch
    return ours and type(wrapper).__module__.startswith(_LIBRARIES)


def scenario_left_on_wrapper(env: object) -> Any:
    """Take it off whichever wrapper is calling the method that calls this.

    Gymnasium's wrappers forward no attribute, and SB3's `set_attr` writes to the outermost. An
    environment does not know its wrappers, so they are found on the stack. A user's own wrapper
    may mean something else by that name, and is left alone.
    """
    frame: FrameType | None = sys._getframe(2)  # noqa: SLF001
    found = None
    while frame is not None and frame.f_code.co_name in _CALLS:
        wrapper = frame.f_locals.get("self")
        if "scenario" in getattr(wrapper, "__dict__", ()) and _wraps(wrapper, env):
            found = vars(wrapper).pop("scenario")
        frame = frame.f_back
    return found
