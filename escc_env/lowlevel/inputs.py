"""The types of arguments, their limits, and the checks and wording that refuse bad ones."""

from escc_env.checker import assignment_faults
from escc_env.fields.levels import LEVEL_FIELDS, levels_of
from escc_env.fields.needs import links_change
from escc_env.fields.rules import RULE_FIELDS
from escc_env.importing.options import HELD_OUT
from escc_env.importing.options import SETTINGS as IMPORT_SETTINGS
from escc_env.own_episodes import PARTS, NetworkFunction, NetworkList, Networks
from escc_env.presets import ScenarioLike, Scenarios, load_sweep, part_of
from escc_env.replaying import distinct_episodes, narrowed, network_at, sampled_networks
from escc_env.scenario import HELD, INTERFACE, by_channel
from escc_env.support import limits, notices
from escc_env.support.aliases import Array, StrPath
from escc_env.support.arrays import is_sequence
from escc_env.support.errors import (
    NetworkFunctionError,
    describe_error,
    printable,
    real_number,
    show,
    unknown,
    whole_number,
)
from escc_env.support.extras import MissingExtraError, require
from escc_env.support.user_code import import_named, names_code
