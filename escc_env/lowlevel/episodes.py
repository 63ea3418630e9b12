"""Running episodes: their state, for compiled code to read, and the layout of their outputs."""

from collections.abc import Sequence

from escc_env.columns import BANDWIDTH_UNIT_MHZ, BOUND, NARROW, WIDE
from escc_env.core.channel import added_power, gather, newcomer_power, share_by_rule
from escc_env.core.events import fall_back
from escc_env.core.state import SERVED, Batch, World, world_of
from escc_env.env import ESCCEnv
from escc_env.scenario import ScenarioLike, load_scenario
from escc_env.simulation import booking
from escc_env.simulation.library import Entry
from escc_env.simulation.simulator import (
    FLAG_KEYS,
    REPORT_KEYS,
    Observation,
    Simulator,
    observation_of,
)
from escc_env.simulation.spaces import observation_space
from escc_env.simulation.stepping import RESUME
from escc_env.support.aliases import Array
from escc_env.vector import ESCCVectorEnv

__all__ = [
    "BANDWIDTH_UNIT_MHZ",
    "BOUND",
    "FLAG_KEYS",
    "NARROW",
    "REPORT_KEYS",
    "SERVED",
    "WIDE",
    "Batch",
    "Entry",
    "Observation",
    "Simulator",
    "World",
    "added_power",
    "assign_scenario",
    "fall_back",
    "gather",
    "newcomer_power",
    "observation_of",
    "observation_space",
    "orders_for",
    "rest_when_done",
    "share_by_rule",
    "simulator_of",
    "world_of",
]


def simulator_of(env: ESCCEnv | ESCCVectorEnv) -> Simulator:
    """The owner of an environment's arrays. Read them, and leave changing them to the env."""
    return env._simulator


def orders_for(envs: ESCCVectorEnv, actions: object) -> Array:
    """The actions as `step` would take them, checked and so safe to hand to compiled code."""
    return envs._plan(actions)


def assign_scenario(envs: ESCCVectorEnv, scenario: ScenarioLike, indices: Sequence[int]) -> None:
    """Change the scenario of some environments of a batch, from their next reset on."""
    booking.assign(envs._simulator, load_scenario(scenario), indices)


def rest_when_done(envs: ESCCVectorEnv) -> None:
    """Have each environment stay at its episode's end while the others go on."""
    envs._after_end = RESUME
