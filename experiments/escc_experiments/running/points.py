"""The points of a sweep: every combination of its values, and the scenario at each."""

import itertools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from escc_env import PRESETS, InputError, Scenario
from escc_env.description import describe
from escc_env.own_episodes import NetworkFunction
from escc_env.presets import ScenarioLike, load_sweep, part_of
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import show, whole_number
from escc_experiments.running.columns import MEASURES, OTHER_COLUMNS

SCENARIO = "scenario"
Swept = Mapping[str, Sequence[Any] | Mapping[str, Any]]
_COLUMNS = (*OTHER_COLUMNS, *MEASURES)


class Points(NamedTuple):
    labels: list[dict[str, Any]]
    """Each point's values, in a form that a file or an axis can show."""
    scenarios: list[Scenario]
    base: Scenario

    def shared(self) -> dict[str, Any]:
        """What they are all built on, for a folder of results to know them by. It takes time."""
        base, swept = self.base, self.labels[0].keys()
        shared = {} if SCENARIO in swept else describe(base)
        shared = {field: value for field, value in shared.items() if field not in swept}
        if isinstance(base.networks, NetworkFunction) and base.networks.keywords.keys() & swept:
            # The rest comes from each point's networks, which its rows are stored under.
            return {f: v for f, v in shared.items() if f in base.model_fields_set - {"networks"}}
        return shared


def _label(value: Any) -> Any:
    if is_sequence(value) and all(isinstance(level, numbers.Real) for level in value):
        return f"[{','.join(repr(float(n)).removesuffix('.0') for n in value)}]"
    return None if isinstance(value, float) and value == math.inf else value


def _name_of(scenario: object) -> object:
    if isinstance(scenario, str | os.PathLike):
        return os.fspath(scenario)
    preset = next((name for name, known in PRESETS.items() if known is scenario), None)
    return preset or getattr(scenario, "__name__", None) or getattr(scenario, "name", None)


def _axis(field: str, given: Any) -> dict[Any, Any]:
    """The values, by their labels."""
    if field in _COLUMNS:
        raise InputError(f"{field}: is a column of the results, so it cannot be swept")
    values = [] if isinstance(given, str) or not hasattr(given, "__len__") else list(given)
    labels = values = [v.item() if isinstance(v, np.generic) else v for v in values]
    if isinstance(given, Mapping):
        values = list(given.values())
    else:
        labels = [*map(_name_of if field == SCENARIO else _label, values)]
    plain = all(
        isinstance(v, int | float | str) or (v is None and field != SCENARIO) for v in labels
    )
    if not values or not plain or len(set(labels)) < len(labels):
        raise InputError(
            f"{field}: sweep a list of distinct numbers or strings, or a dict that gives each "
            f"value a name: {show(given)}"
        )
    return dict(zip(labels, values))


def points_of(fields: Swept, scenario: ScenarioLike, overrides: Mapping[str, Any]) -> Points:
    axes = {field: _axis(field, given) for field, given in fields.items()}
    whole_number("the sweep's number of points", math.prod(map(len, axes.values())), 1, 10_000)
    labels = [dict(zip(axes, point)) for point in itertools.product(*axes.values())]
    if SCENARIO in axes and not (isinstance(scenario, str) and scenario == "paper"):
        raise InputError("scenario: is swept, so give no other")
    found: dict[int, Scenario] = {}
    for name, given in axes.get(SCENARIO, {None: scenario}).items():
        own = [n for n, point in enumerate(labels) if point.get(SCENARIO) == name]
        values = [{f: axes[f][v] for f, v in labels[n].items() if f != SCENARIO} for n in own]
        base, scenarios = load_sweep(part_of(given, "test"), overrides, values)
        found.update(zip(own, scenarios))
    return Points(labels, [found[n] for n in range(len(labels))], base)
