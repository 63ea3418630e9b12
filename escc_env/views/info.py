"""The reward and `info` of a step, for every kind of environment."""

from enum import IntEnum
from typing import Any

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.engine.ledger import step_energy_j, term_j
from escc_env.engine.state import World, current_action
from escc_env.features import MEASURES, REVIEWS, FeaturesInUse
from escc_env.fields.terms import OPTIONAL_TERMS, TERMS, Meter
from escc_env.support.aliases import Array


class Report(IntEnum):
    """Rows of `Outputs.report`. Those of `TERMS` follow, and then of the metered measures."""

    REWARD = 0
    ENERGY_J = 1
    RADIATED_ENERGY_J = 2
    ELAPSED_S = 3
    TIME_S = 4
    ACTION = 5
    CURRENT_ACTION = 6
    DELIVERED_MBIT = 7


class Flag(IntEnum):
    """Rows of `Outputs.flags`."""

    TERMINATED = 0
    INVALID_ACTION = 1
    BLOCKED = 2


_FIRST_TERM, _TERMS = len(Report), len(TERMS)
_METERED = {m.name: m.meter.value for m in MEASURES if m.meter is not None}
_METERS = tuple(_METERED.values())
REPORT_ROWS = _FIRST_TERM + _TERMS + len(_METERS)
_NAMES = [
    *(r.name.lower() for r in Report),
    *(t.name for t in TERMS),
    *_METERED,
    *(f.name.lower() for f in Flag),
]
_WHOLE = ("action", "current_action")


@inline
def report(world: World, numbers: Array, flags: Array, env: int, fresh: bool) -> None:
    """Write one environment's column. A `fresh` episode has not ended, even without pairs."""
    episode, joules = world.episode, step_energy_j(world)
    for term in range(_TERMS):
        numbers[_FIRST_TERM + term, env] = term_j(world.rules, episode.step_meters, term)
    numbers[Report.REWARD.value, env], numbers[Report.ENERGY_J.value, env] = 0.0 - joules, joules
    numbers[Report.RADIATED_ENERGY_J.value, env] = episode.step_meters[Meter.RADIATED_J.value]
    numbers[Report.DELIVERED_MBIT.value, env] = episode.step_meters[Meter.DELIVERED_MBIT.value]
    numbers[Report.ELAPSED_S.value, env] = episode.time_s - episode.step_start_s
    numbers[Report.TIME_S.value, env] = episode.time_s
    numbers[Report.ACTION.value, env] = episode.step_action
    numbers[Report.CURRENT_ACTION.value, env] = current_action(world)
    for n in range(len(_METERS)):
        numbers[_FIRST_TERM + _TERMS + n, env] = episode.step_meters[_METERS[n]]
    flags[Flag.TERMINATED.value, env] = episode.done and not fresh
    flags[Flag.INVALID_ACTION.value, env] = episode.step_invalid
    flags[Flag.BLOCKED.value, env] = episode.step_blocked


class Info:
    """The keys of an environment's `info`, and where their values lie. The caller adds the mask."""

    def __init__(self, features: FeaturesInUse, listed: bool = False, team: bool = False) -> None:
        """`listed` is for the shortlist's actions. A `team` has its own actions by seat."""
        plain = not (listed or team)
        keys = [
            *("energy_j",) * (not plain),
            *("action",) * (listed and not team),
            *(term.name for term in TERMS if term not in OPTIONAL_TERMS),
            *("radiated_energy_j", "delivered_mbit", "elapsed_s", "time_s"),
            *("invalid_action",) * (not listed),
            "blocked",
            *(term.name for term in features.shown_terms),
            *("current_action",) * (REVIEWS in features.on and not team),
            *(measure.name for measure in features.measures if measure.name in _METERED),
        ]
        self._rows = [(key, _NAMES.index(key)) for key in keys]
        self._whole = [key for key in _WHOLE if key in keys]
        # Copying a dict is quicker than growing one.
        self._blank: dict[str, Any] = dict.fromkeys(["action_mask"] * plain + keys)

    def of_one(self, column: list[Any]) -> dict[str, Any]:
        """From one environment's numbers and then flags."""
        info = self._blank.copy()
        for key, row in self._rows:
            info[key] = column[row]
        for key in self._whole:
            info[key] = int(info[key])
        return info

    def of_batch(self, numbers: Array, flags: Array) -> dict[str, Any]:
        """A batch's step leaves Python's caches cold, so each operation here costs microseconds."""
        info = self._blank.copy()
        for key, row in self._rows:
            info[key] = numbers[row] if row < REPORT_ROWS else flags[row - REPORT_ROWS]
        for key in self._whole:
            info[key] = info[key].astype(np.int64)
        return info
