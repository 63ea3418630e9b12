"""Running episodes: their state, for compiled code to read, and the layout of their outputs."""

from collections.abc import Sequence

from escc_env.columns import BANDWIDTH_UNIT_MHZ, BOUND, NARROW, WIDE
from escc_env.core.channel import added_power, newcomer_power
from escc_env.core.events import take_step
from escc_env.core.forking import copy_episode, future_key, redraw_future
from escc_env.core.greedy import Prices, least_added, priced_power
from escc_env.core.state import (
    Batch,
    Source,
    World,
    links_on,
    options_of,
    stay_action,
    widened,
    world_of,
)
from escc_env.core.timeline import next_moment
from escc_env.env import ESCCEnv
from escc_env.presets import ScenarioLike
from escc_env.simulation.calibration import start_charging
from escc_env.simulation.charging import overlaps_s
from escc_env.simulation.forks import Stage, drawing_scenario, scratch_copy
from escc_env.simulation.library import Entry
from escc_env.simulation.options import change_scenario
from escc_env.simulation.shortlists import (
    DEFAULT_SIZE,
    HIGHEST,
    ShortlistSize,
    checked_size,
    size_from_spaces,
)
from escc_env.simulation.simulator import (
    Observation,
    Simulator,
)
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.vector import ESCCVectorEnv

__all__ = [
    "BANDWIDTH_UNIT_MHZ",
    "BOUND",
    "DEFAULT_SIZE",
    "HIGHEST",
    "NARROW",
    "WIDE",
    "Batch",
    "Entry",
    "Observation",
    "OwnsArrays",
    "Prices",
    "ShortlistSize",
    "Simulator",
    "Source",
    "Stage",
    "World",
    "added_power",
    "assign_scenario",
    "charged_rewards",
    "checked_size",
    "copy_episode",
    "drawing_scenario",
    "future_key",
    "least_added",
    "links_on",
    "newcomer_power",
    "next_moment",
    "options_of",
    "overlaps_s",
    "priced_power",
    "redraw_future",
    "rest_when_done",
    "scratch_copy",
    "simulator_of",
    "size_from_spaces",
    "stay_action",
    "take_step",
    "widened",
    "world_of",
]


def simulator_of(env: ESCCEnv | ESCCVectorEnv) -> Simulator:
    """The owner of an environment's arrays. Read them, and leave changing them to the env."""
    return env._simulator


def assign_scenario(envs: ESCCVectorEnv, scenario: ScenarioLike, indices: Sequence[int]) -> None:
    """Change the scenario of some environments of a batch, from their next reset on."""
    change_scenario(envs._simulator, scenario, indices)


def rest_when_done(envs: ESCCVectorEnv) -> None:
    """Have each environment stay at its episode's end while the others go on."""
    envs._resting = True


def charged_rewards(envs: ESCCVectorEnv) -> Array:
    """Have a batch keep each latest step's charged reward here, whichever reward it returns."""
    return start_charging(envs._simulator).reward
