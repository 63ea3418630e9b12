"""The levels of power that a scenario offers."""

from itertools import pairwise
from typing import Any

from escc_env.support import limits
from escc_env.support.errors import InputError

LEVEL_FIELDS = ("margins_db", "power_levels_w", "csi_delay_s")
"""With any of them, a pair sends at a level, and can be in outage."""


def levels_of(scenario: Any) -> tuple[float, ...]:
    """Watts, or else margins in dB. There are none where a pair sends exactly what it needs."""
    listed: tuple[float, ...] | None = scenario.power_levels_w or scenario.margins_db
    return listed or ((0.0,) if scenario.csi_delay_s else ())


def check_levels(scenario: Any, cap_w: float | None) -> None:
    if scenario.margins_db is not None and scenario.power_levels_w is not None:
        raise InputError("power_levels_w: does not go with margins_db; set one of them to None")
    for field in ("margins_db", "power_levels_w"):
        if (levels := getattr(scenario, field)) is None:
            continue
        if not 1 <= len(levels) <= limits.MAX_LEVELS:
            raise InputError(
                f"{field}: must list from 1 to {limits.MAX_LEVELS} levels, got {len(levels)}"
            )
        for lower, higher in pairwise(levels):
            if higher <= lower:
                raise InputError(f"{field}: must rise, but {higher:g} follows {lower:g}")
    if cap_w is not None and (highest_w := max(scenario.power_levels_w or [0])) > cap_w:
        raise InputError(f"power_levels_w: {highest_w:g} W passes max_power_w, {cap_w:g} W")
