"""The presets, and finding the scenario for whatever a user names."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from escc_env.files.documents import check_format, read_document
from escc_env.files.network_file import network_from
from escc_env.files.text import naming
from escc_env.network import Network
from escc_env.networks import Networks, NetworksLike
from escc_env.scenario import HELD, Scenario
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, show, unknown
from escc_env.support.user_code import import_named, names_code

FORMAT = "escc-scenario/1"

_REVIEWED = Scenario(arrival_rate=1, horizon_s=30, review_interval_s=1, switch_energy_j=1)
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
        "fading": _REVIEWED.replace(
            rician_k=3, fading_time_s=3, max_power_w=5, blocking_power_w=20
        ),
    }
)

ScenarioLike = Scenario | Network | StrPath | NetworksLike
Scenarios = ScenarioLike | Sequence[ScenarioLike] | Mapping[str, ScenarioLike]


def _read(path: StrPath) -> Scenario:
    with naming(path):
        fields, is_json = read_document(path)
        if is_json:
            return Scenario(network=network_from(fields))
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
        return PRESETS[preset].replace(**fields)


def load_scenario(scenario: ScenarioLike = "paper", /, **overrides: Any) -> Scenario:
    """The scenario for a preset's name, a file's path, a `Network`, or the user's own episodes.

    Those are a function of a random generator, its name as `"file.py:function"`, a list of networks
    or of their paths, or a folder of network files.
    """
    if isinstance(scenario, Scenario):
        base = scenario
    elif isinstance(scenario, Network):
        base = Scenario(network=scenario)
    elif not isinstance(scenario, str | os.PathLike):
        if not (callable(scenario) or isinstance(scenario, list | tuple | np.ndarray | Networks)):
            raise InputError(
                "scenario: must be a name, path, Scenario or Network, "
                f"or a function or list that gives networks: {show(scenario)}"
            )
        base = Scenario(networks=scenario)
    elif isinstance(scenario, str) and scenario in PRESETS:
        base = PRESETS[scenario]
    elif os.path.isdir(scenario):
        base = Scenario(networks=scenario)
    elif isinstance(scenario, str) and names_code(scenario):
        base = load_scenario(import_named("scenario", scenario))
    elif os.path.exists(scenario) or Path(scenario).suffix or len(Path(scenario).parts) > 1:
        base = _read(scenario)
    else:
        raise InputError(unknown("scenario", str(scenario), PRESETS))
    return base.replace(**overrides)
