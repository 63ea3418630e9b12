"""Energy-efficient cooperative relaying as a Gymnasium environment. Importing registers it."""

from typing import TYPE_CHECKING, Any

import gymnasium

from escc_env.allocation import Allocation
from escc_env.checker import capacities_mbps, check_allocation
from escc_env.columns import (
    ChannelColumn,
    ChargeColumn,
    PairColumn,
    RelayColumn,
    RequestColumn,
    ReuseColumn,
    ReuseRelayColumn,
    ReviewColumn,
    RulesColumn,
    StorageColumn,
    TransmitColumn,
)
from escc_env.env import Controller, ESCCEnv
from escc_env.episode import generate
from escc_env.files.network_file import load_network, save_network
from escc_env.link_changes import LinkChanges
from escc_env.network import AvailabilityChange, Network
from escc_env.physics.doppler import fading_time_s
from escc_env.presets import PRESETS, ScenarioLike, load_scenario
from escc_env.scenario import Scenario
from escc_env.shortlist import ShortlistEnv, ShortlistVectorEnv
from escc_env.site import Site
from escc_env.support.errors import InputError, require
from escc_env.team import TeamEnv, TeamVectorEnv
from escc_env.totals import Totals
from escc_env.vector import ESCCVectorEnv
from escc_env.views.seats import AgentColumn

if TYPE_CHECKING:
    from escc_env.importing.build import import_network
    from escc_env.importing.cutting import import_episodes
    from escc_env.parallel import ParallelTeamEnv

__all__ = [
    "PRESETS",
    "AgentColumn",
    "Allocation",
    "AvailabilityChange",
    "ChannelColumn",
    "ChargeColumn",
    "Controller",
    "ESCCEnv",
    "ESCCVectorEnv",
    "InputError",
    "LinkChanges",
    "Network",
    "PairColumn",
    "RelayColumn",
    "RequestColumn",
    "ReuseColumn",
    "ReuseRelayColumn",
    "ReviewColumn",
    "RulesColumn",
    "Scenario",
    "ShortlistEnv",
    "ShortlistVectorEnv",
    "Site",
    "StorageColumn",
    "TeamEnv",
    "TeamVectorEnv",
    "Totals",
    "TransmitColumn",
    "capacities_mbps",
    "check_allocation",
    "fading_time_s",
    "generate",
    "import_episodes",
    "import_network",
    "load_network",
    "load_scenario",
    "parallel_env",
    "save_network",
]


def _importer(name: str) -> Any:
    """The importer loads pandas, which is slow, so it waits until it is named."""
    if name not in ("import_network", "import_episodes"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from escc_env.importing import build, cutting

    return getattr(build if name == "import_network" else cutting, name)


if not TYPE_CHECKING:  # or else any misspelt name would pass for valid
    __getattr__ = _importer


def parallel_env(
    scenario: ScenarioLike = "team", *, max_cycles: int | None = None, **options: Any
) -> "ParallelTeamEnv":
    """`TeamEnv`, with the same arguments, in PettingZoo's parallel API.

    After `max_cycles` steps, every agent is truncated.
    """
    require("marl", "pettingzoo")
    from escc_env.parallel import ParallelTeamEnv

    return ParallelTeamEnv(TeamEnv(scenario, **options), max_cycles)


gymnasium.register(
    "ESCC-v0", entry_point="escc_env:ESCCEnv", vector_entry_point="escc_env:ESCCVectorEnv"
)
gymnasium.register(
    "ESCC-Shortlist-v0",
    entry_point="escc_env:ShortlistEnv",
    vector_entry_point="escc_env:ShortlistVectorEnv",
)
gymnasium.register(
    "ESCC-Team-v0",
    entry_point="escc_env:TeamEnv",
    vector_entry_point="escc_env:TeamVectorEnv",
    disable_env_checker=True,  # it expects one reward, and here each agent has its own
)
