"""Running episodes: their state, for compiled code to read, and the layout of their outputs."""

from collections.abc import Sequence

from escc_env.catalogue.blocking import may_fail
from escc_env.catalogue.entries import Entry
from escc_env.columns import BANDWIDTH_UNIT_MHZ, BOUND, NARROW, WIDE
from escc_env.engine.actions import (
    Layout,
    action_of,
    at_level,
    block_of,
    level_of,
    placement_of,
    serves,
)
from escc_env.engine.batteries import affordable_w, has_batteries, supply_j
from escc_env.engine.channel import added_power, newcomer_power
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.futures import future_key, redraw_future
from escc_env.engine.greedy import (
    Prices,
    cheapest_among,
    greedy_search,
    least_added,
    plain_prices,
    priced_power,
    priced_with_level,
    with_level,
)
from escc_env.engine.rounds import (
    Copies,
    has_chosen,
    note_turn,
    offer_first,
    offer_next,
    unless_overtaken,
    world_with,
)
from escc_env.engine.state import (
    Batch,
    NetworkData,
    World,
    is_displaced,
    is_legal,
    links_on,
    stay_action,
    truth_of,
    widened,
    world_of,
)
from escc_env.engine.timeline import next_moment
from escc_env.env import ESCCEnv
from escc_env.features import FeaturesInUse
from escc_env.fields.terms import OPTIONAL_TERMS, TERMS, Meter
from escc_env.presets import ScenarioLike
from escc_env.queries.forks import Stage, drawing_scenario, scratch_copy
from escc_env.runtime.calibration import bill_decisions
from escc_env.runtime.configuring import change_scenario
from escc_env.runtime.simulator import (
    Observation,
    Simulator,
)
from escc_env.runtime.teams import TeamOptions, new_copies
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_env.vector import ESCCVectorEnv
from escc_env.views.billing import overlaps_s
from escc_env.views.seats import Team, action_for, seat_of, show_team
from escc_env.views.shortlist_extras import PLAIN, Extras
from escc_env.views.shortlist_inputs import (
    DEFAULT_SIZE,
    HIGHEST,
    ShortlistSize,
    checked_size,
    size_from_spaces,
)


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
    return bill_decisions(envs._simulator).reward
