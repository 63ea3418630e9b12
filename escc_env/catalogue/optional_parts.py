"""Which optional code a row of rules can reach. `only_with` names these columns."""

import functools
import math

from escc_env.compiling.optional_code import use
from escc_env.engine.state import RULES
from escc_env.support.aliases import Table

IDLE = {
    "availability_change_rate": 0,
    "end_change": 0,
    "end_link": 0,
    "fades": False,
    "has_levels": False,
    "late": False,
    "objective_is_radiated": False,
    "paths": 0,
    "relay_battery_j": math.inf,
    "replay": False,
    "review_interval_s": math.inf,
    "site_nodes": 0,
    "unconstrained": True,
}
"""A column is in use once some row has another value."""
_THOSE_COLUMNS = RULES[[*IDLE]]


@functools.lru_cache(maxsize=64)
def _use_columns(values: tuple[float, ...]) -> None:
    use(name for (name, idle), value in zip(IDLE.items(), values) if value != idle)


def use_parts_of(row: Table) -> None:
    """Call this on each complete row, before compiled code reads it."""
    _use_columns(row.view(_THOSE_COLUMNS).item())
