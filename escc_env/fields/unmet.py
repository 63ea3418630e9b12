"""Refusing a field whose need is not met, or warning of it."""

import contextlib
from collections.abc import Sequence
from typing import Any

from escc_env.fields import needs
from escc_env.fields.declaration import Lack, Need, Role, declarations
from escc_env.fields.table import Fields
from escc_env.support import notices
from escc_env.support.errors import InputError, NetworkFunctionError

_Scenario = Any
"""A `Scenario`, whose module imports this one."""

_DECLARED = declarations(Fields)
_NEEDS = [(field, need) for field, declared in _DECLARED.items() for need in declared.needs]
_REFUSING = [(field, need) for field, need in _NEEDS if need.lack is Lack.REFUSED]
_WARNING = [(field, need) for field, need in _NEEDS if need.lack is not Lack.REFUSED]
_DEFAULT = Fields()


def _is_met(need: Need, scenario: _Scenario) -> bool:
    """For the user's own episodes, it is enough that some meet it."""
    if (networks := scenario.networks) is None:
        return bool(need.is_met(scenario, scenario.network))
    with contextlib.suppress(NetworkFunctionError):  # it is raised again if that seed is played
        return any(need.is_met(scenario, network) for network in networks.known())
    return True


def refuse_unmet(scenario: _Scenario) -> None:
    for field, need in _REFUSING:
        if getattr(scenario, field) != getattr(_DEFAULT, field) and not _is_met(need, scenario):
            raise InputError(need.complaint(field))


def warn_of_held_delay(scenario: _Scenario) -> None:
    """A network keeps its rules when its link changes are dropped, and would then never fail."""
    held = scenario.csi_delay_s and "csi_delay_s" not in scenario.model_fields_set
    if held and not _is_met(needs.OLD_LINKS, scenario):
        notices.warn(needs.OLD_LINKS.complaint("csi_delay_s"))


def _asks(scenario: _Scenario, before: _Scenario, field: str, need: Need) -> bool:
    """Whether the user has just asked for this field, and did not inherit it or turn it off."""
    value, default = getattr(scenario, field), getattr(_DEFAULT, field)
    if before is None or (scenario.site is not before.site and need in needs.OF_THE_SITE):
        return bool(value != default)
    may_differ = _DECLARED[field].role is Role.PHYSICS  # a network has defaults of its own
    return bool(value != getattr(before, field) and (value != default or may_differ))


def warn_of_unmet(
    scenarios: Sequence[_Scenario], before: _Scenario = None, spared: Role | None = None
) -> None:
    """Judge the fields in which a scenario, or the points of a sweep, differ from `before`.

    A field is idle only if it is so at every point that sets it.
    """
    given = set().union(*(scenario.model_fields_set for scenario in scenarios))
    complaints: dict[object, str] = {}
    for field, need in _WARNING:
        if field in given and _DECLARED[field].role is not spared:
            asking = [
                s
                for s in scenarios
                if field in s.model_fields_set and _asks(s, before, field, need)
            ]
            unmet = (not _is_met(need, scenario) for scenario in asking)
            if need.lack is Lack.MISLEADING and any(unmet):
                complaints.setdefault(need, need.complaint(field))
            elif need.lack is Lack.IDLE and asking and all(unmet):
                complaints.setdefault(field, need.complaint(field))
    for complaint in complaints.values():
        notices.warn(complaint)
