"""The types of arguments, their limits, and the checks and wording that refuse bad ones."""

from escc_env.checker import assignment_faults
from escc_env.importing.build import SETTINGS as IMPORT_SETTINGS
from escc_env.scenario import ScenarioLike, Scenarios
from escc_env.support import limits
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import printable, real_number, show, unknown, whole_number

__all__ = [
    "IMPORT_SETTINGS",
    "Array",
    "ScenarioLike",
    "Scenarios",
    "StrPath",
    "assignment_faults",
    "limits",
    "printable",
    "real_number",
    "show",
    "unknown",
    "whole_number",
]
