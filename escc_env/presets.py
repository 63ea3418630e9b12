"""The presets, and finding the scenario for whatever a user names."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

from escc_env.fields.declaration import Role
from escc_env.fields.unmet import warn_of_held_delay, warn_of_unmet
from escc_env.files.network_file import network_from
from escc_env.files.reading import check_format, naming, read_document
from escc_env.network import Network
from escc_env.own_episodes import Draw, NetworkFunction, Networks, NetworksLike, is_in_parts
from escc_env.scenario import DECLARED, DRAWING, HELD, Scenario, built
from escc_env.support.aliases import StrPath
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import InputError, show, unknown
from escc_env.support.user_code import import_named, names_code

_APPLYING = [field for field in DECLARED if field not in DRAWING]


def keywords_among(names: Iterable[str], draw: Callable[..., Any]) -> set[str]:
    """Those that the function names. With `**keywords`, also all that no field applies to."""
    try:
        parameters = list(inspect.signature(draw).parameters.values())
    except (TypeError, ValueError):
        return set()
    named = [p.name for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    title, found = getattr(draw, "__name__", "the function"), set()
    for name in sorted(names):
        if name in named or (takes_any and name not in _APPLYING):
            found.add(name)
        elif name not in DECLARED and named:
            raise InputError(unknown(f"field, or keyword of {title},", name, named + _APPLYING))
    return found


FORMAT = "escc-scenario/1"

_REVIEWED = Scenario(arrival_rate=1, horizon_s=30, review_interval_s=1, switch_energy_j=1)
_FADING = _REVIEWED.replace(rician_k=3, fading_time_s=3, max_power_w=5, blocking_power_w=20)
PRESETS: Mapping[str, Scenario] = MappingProxyType(
    {
        "paper": Scenario(),
        "static": Scenario(arrival_rate=0, mean_stay_s=None, horizon_s=1),
        "scarce-relays": Scenario(relays=4, arrival_rate=1, horizon_s=50),
        "crowded": Scenario(initial_pairs=20, arrival_rate=2, horizon_s=30),
        "harsh": Scenario(
            channels=6,
            arrival_rate=1,
            horizon_s=50,
            max_power_w=5,
            blocking_power_w=20,
            open_probability=0.8,
            availability_change_rate=0.2,
            shadowing_db=6,
        ),
        "mobile": _REVIEWED.replace(
            speed_m_s=10, relay_speed_m_s=10, shadowing_db=4, shadowing_time_s=10
        ),
        "fading": _FADING,
        "outage": _FADING.replace(fading_time_s=10, csi_delay_s=1, margins_db=(0, 3, 6, 9, 12)),
        "batteries": Scenario(arrival_rate=1, horizon_s=50, relay_battery_j=3, harvest_w=0.05),
        "team": _FADING.replace(arrival_rate=0, mean_stay_s=None, switch_energy_j=0.1),
        "reuse": Scenario(
            initial_pairs=16,
            relays=16,
            channels=5,
            min_bandwidth_mhz=7,
            max_bandwidth_mhz=10.5,
            arrival_rate=1.6,
            horizon_s=30,
            link_m=400,
            objective="radiated",
            max_power_w=2,
            blocking_power_w=5,
            interference=True,
        ),
    }
)

ScenarioLike = Scenario | Network | StrPath | NetworksLike
Scenarios = ScenarioLike | Sequence[ScenarioLike] | Mapping[str, ScenarioLike]


def _read(path: StrPath) -> tuple[Scenario, Scenario | None]:
    """The file's scenario, and the preset that it builds on."""
    with naming(path):
        fields, is_json = read_document(path)
        if is_json:
            return built(None, {"network": network_from(fields)}), None
        check_format({"format": fields.pop("format", FORMAT)}, FORMAT)
        for field, value in fields.items():
            if isinstance(value, str):
                is_path = field in HELD
                fields[field] = Path(path).parent / value if is_path else value.strip().lower()
            elif field == "networks" and isinstance(value, list):
                fields[field] = [Path(path).parent / v if isinstance(v, str) else v for v in value]
        preset = fields.pop("preset", "paper")
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(unknown("preset", preset, PRESETS))
        return built(PRESETS[preset], fields), PRESETS[preset]


def _find(scenario: ScenarioLike) -> tuple[Scenario, Scenario | None]:
    """The scenario, and the one that it builds on, if any, whose fields have been judged before."""
    if isinstance(scenario, str) and scenario in PRESETS:
        scenario = PRESETS[scenario]
    if isinstance(scenario, Scenario):
        return scenario, scenario
    if isinstance(scenario, Network):
        return built(None, {"network": scenario}), None
    if not isinstance(scenario, str | os.PathLike):
        if not (callable(scenario) or is_sequence(scenario) or isinstance(scenario, Networks)):
            raise InputError(
                "scenario: must be a name, path, Scenario or Network, "
                f"or a function or list that gives networks: {show(scenario)}"
            )
        return built(None, {"networks": scenario}), None
    if os.path.isdir(scenario):
        return built(None, {"networks": scenario}), None
    if isinstance(scenario, str) and names_code(scenario):
        return _find(import_named("scenario", scenario))
    if os.path.exists(scenario) or Path(scenario).suffix or len(Path(scenario).parts) > 1:
        return _read(scenario)
    raise InputError(unknown("scenario", str(scenario), PRESETS))


def part_of(scenario: ScenarioLike, part: str) -> ScenarioLike:
    """That part of a folder that is split for training and testing. Any other scenario stays."""
    if (
        isinstance(scenario, str | os.PathLike)
        and scenario not in PRESETS
        and is_in_parts(scenario)
    ):
        return Path(scenario, part)
    return scenario


def _function_in(scenario: object) -> tuple[Draw | None, Mapping[str, Any]]:
    """The user's function of episodes, if there is one, and the keywords that it has so far."""
    held = scenario.networks if isinstance(scenario, Scenario) else scenario
    if isinstance(held, NetworkFunction):
        return held.draw, held.keywords
    return held if callable(held) else None, {}


def _with_keywords(
    scenario: ScenarioLike, keywords: Mapping[str, Any]
) -> tuple[Scenario, Scenario | None]:
    draw, earlier = _function_in(scenario)
    if draw is None or not keywords:
        return _find(scenario)
    before = scenario if isinstance(scenario, Scenario) else None
    return built(before, {"networks": NetworkFunction(draw, {**earlier, **keywords})}), before


def load_sweep(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any],
    points: Sequence[Mapping[str, Any]],
    spared: Role | None = None,
) -> tuple[Scenario, list[Scenario]]:
    """`load_scenario`, and that scenario at each point. A field need only take effect at one.

    Where a function's own keywords are swept, the first has those of the first point.
    """
    if isinstance(scenario, str) and scenario not in PRESETS and names_code(scenario):
        scenario = import_named("scenario", scenario)
    draw, names = _function_in(scenario)[0], {*overrides, *points[0]}
    own = keywords_among(names, draw) if draw is not None and names else set()

    def part(values: Mapping[str, Any], keywords: bool) -> dict[str, Any]:
        return {name: value for name, value in values.items() if (name in own) == keywords}

    found, before = _with_keywords(scenario, part({**overrides, **points[0]}, True))
    base, scenarios = built(found, part(overrides, False)), list[Scenario]()
    for point in points:
        anew = scenarios and part(point, True)
        scenarios.append(built(_with_keywords(base, anew)[0] if anew else base, part(point, False)))
    if any(point is not before for point in scenarios):
        warn_of_unmet(scenarios, before or found, spared, points[0])
    if before is None and spared is None:
        warn_of_held_delay(scenarios[0])
    return base, scenarios


def load_scenario(scenario: ScenarioLike = "paper", /, **overrides: Any) -> Scenario:
    """The scenario for a preset's name, a file's path, a `Network`, or the user's own episodes.

    Those are a function of a random generator, its name as `"file.py:function"`, a list of networks
    or of their paths, or a folder of network files.

    Keywords override scenario fields. One that such a function names goes to it instead.
    """
    return load_sweep(scenario, overrides, [{}])[0]
