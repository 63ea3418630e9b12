"""Gymnasium's autoreset modes, which its release 1.0 lacks."""

import enum
from typing import TYPE_CHECKING

import gymnasium.vector

from escc_env.support.errors import InputError, unknown

if TYPE_CHECKING or hasattr(gymnasium.vector, "AutoresetMode"):
    from gymnasium.vector import AutoresetMode
else:

    class AutoresetMode(enum.Enum):
        NEXT_STEP = "NextStep"
        SAME_STEP = "SameStep"
        DISABLED = "Disabled"


__all__ = ["AutoresetMode", "autoreset_mode_of"]


def autoreset_mode_of(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name.lower()):
            return known
    raise InputError(unknown("autoreset_mode", mode, [known.value for known in AutoresetMode]))
