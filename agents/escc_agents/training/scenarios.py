"""What a run trains on, and what it validates on."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from escc_agents.scenario_family import family
from escc_env import Scenario, load_scenario
from escc_env.files.folders import SETTINGS_FILE
from escc_env.files.reading import naming, read_document
from escc_env.own_episodes import NetworkList
from escc_env.presets import ScenarioLike, Scenarios, part_of
from escc_env.support.aliases import StrPath
from escc_solvers import VALIDATION_SEEDS

_ONE_IN = 5
"""Of a list, at most one network in this many is kept for validation."""


def name_of(scenario: object) -> str:
    """What the learning curve calls a scenario."""
    if isinstance(scenario, str | os.PathLike):
        return Path(os.fspath(scenario).rpartition(":")[2]).stem
    return str(getattr(scenario, "__name__", "scenario"))


def _began_with_several(folder: Path) -> bool:
    if not os.path.exists(folder / SETTINGS_FILE):
        return False
    with naming(folder / SETTINGS_FILE):
        settings = read_document(folder / SETTINGS_FILE)[0].get("settings")
    return isinstance(settings, dict) and len(settings.get("names", ())) > 1


def _for_training(scenario: ScenarioLike, /, **overrides: Any) -> Scenario:
    return load_scenario(part_of(scenario, "train"), **overrides)


def named_scenarios(given: Scenarios, out: StrPath, /, **overrides: Any) -> dict[str, Scenario]:
    """The scenarios, by the names that the learning curve shows.

    A list is several scenarios, unless it holds enough networks of one size to keep some back.
    """
    if isinstance(given, str) and given == "family" and not os.path.exists(given):
        given = family()
    if isinstance(given, Mapping):
        return {name: _for_training(scenario, **overrides) for name, scenario in given.items()}
    if isinstance(given, str) or not isinstance(given, Sequence):
        return {name_of(given): _for_training(given, **overrides)}
    loaded = [_for_training(scenario) for scenario in given]
    if (
        len(loaded) >= _ONE_IN
        and all(scenario.model_fields_set == {"network"} for scenario in loaded)
        and len({(scenario.relays, scenario.channels) for scenario in loaded}) == 1
        and not any(isinstance(item, Scenario) for item in given)
        and not _began_with_several(Path(out))
    ):
        items: Any = given
        return {"networks": load_scenario(list(items), **overrides)}
    scenarios: dict[str, Scenario] = {}
    for n, (item, scenario) in enumerate(zip(given, loaded)):
        name = name_of(item)
        scenarios[f"{name} {n}" if name in scenarios else name] = scenario.replace(**overrides)
    return scenarios


class Split(NamedTuple):
    training: Scenario
    validation: Scenario
    seeds: Sequence[int]
    """Those of the validation episodes."""
    kept_back: list[int | str]
    """The networks of a list that only validation sees: their files' names, or their indices."""


def split(scenario: Scenario, episodes: int) -> Split:
    """A list has no unseen seeds, so networks at equal steps through it are kept back."""
    networks = scenario.networks
    if not isinstance(networks, NetworkList) or networks.count == 1:
        return Split(scenario, scenario, VALIDATION_SEEDS[:episodes], [])
    count = max(min(episodes, networks.count // _ONE_IN), 1)
    kept = [(n + 1) * networks.count // count - 1 for n in range(count)]
    rest = sorted(set(range(networks.count)) - set(kept))
    training, validation = (
        scenario.replace(networks=[*map(networks.at, part)]) for part in (rest, kept)
    )
    return Split(training, validation, range(count), [networks.names.get(n, n) for n in kept])
