"""Refusing a field whose need is not met, or warning of it."""

import contextlib
from collections.abc import Container, Iterator, Sequence
from typing import Any

from escc_env.fields import needs
from escc_env.fields.declaration import Lack, Need, Role, declarations
from escc_env.fields.table import Fields
from escc_env.support import limits, notices
from escc_env.support.errors import InputError, NetworkFunctionError

_Scenario = Any
"""A `Scenario`, whose module imports this one."""

_DECLARED = declarations(Fields)
_NEEDS = [(field, need) for field, declared in _DECLARED.items() for need in declared.needs]
_REFUSING, _UNDRAWABLE, _IDLE = (
    [(field, need) for field, need in _NEEDS if need.lack is lack]
    for lack in (Lack.REFUSED, Lack.UNDRAWABLE, Lack.IDLE)
)
_DEFAULT = Fields()


def _is_met(need: Need, scenario: _Scenario) -> bool:
    """For the user's own episodes, it is enough that some meet it."""
    if (networks := scenario.networks) is None:
        return bool(need.is_met(scenario, scenario.network))
    with contextlib.suppress(NetworkFunctionError):  # it is raised again if that seed is played
        return any(need.is_met(scenario, network) for network in networks.known())
    return True


def _refuse(scenario: _Scenario, among: list[tuple[str, Need]]) -> None:
    for field, need in among:
        if getattr(scenario, field) != getattr(_DEFAULT, field) and not _is_met(need, scenario):
            raise InputError(need.complaint(field))


def refuse_unmet(scenario: _Scenario) -> None:
    _refuse(scenario, _REFUSING)


def check_drawable(scenario: _Scenario) -> None:
    _refuse(scenario, _UNDRAWABLE)
    changes = scenario.horizon_s / scenario.link_interval_s * needs.links_change(scenario)
    if changes > limits.MAX_CHANGES:
        raise InputError(
            f"link_interval_s: {scenario.link_interval_s:g} s passes the limit of "
            f"{limits.MAX_CHANGES:,} changes; set a longer one"
        )


def unused_defaults(scenario: _Scenario) -> Iterator[str]:
    """The fields that change nothing, and so need no value. Lists and functions are not judged."""
    for field, need in _IDLE if scenario.networks is None else ():
        usual = field == "link_interval_s" or getattr(scenario, field) == getattr(_DEFAULT, field)
        if usual and not _is_met(need, scenario):
            yield field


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
    scenarios: Sequence[_Scenario],
    before: _Scenario = None,
    spared: Role | None = None,
    swept: Container[str] = (),
) -> None:
    """Judge the fields in which a scenario, or the points of a sweep, differ from `before`.

    A field is idle only if it is so at every point that sets it. One that is `swept` is refused.
    """
    given = set().union(*(scenario.model_fields_set for scenario in scenarios))
    complaints: dict[str, str] = {}
    for field, need in _IDLE:
        if field in given and _DECLARED[field].role is not spared:
            asking = [
                s
                for s in scenarios
                if field in s.model_fields_set and _asks(s, before, field, need)
            ]
            if asking and not any(_is_met(need, scenario) for scenario in asking):
                if field in swept:
                    raise InputError(f"sweep: {need.complaint(field)}")
                complaints.setdefault(field, need.complaint(field))
    for complaint in complaints.values():
        notices.warn(complaint)
