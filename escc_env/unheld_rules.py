"""Rules that a network was generated under, but does not hold.

An episode that fits the first file format holds no rules, and users have stored such networks and
their digests. So it only carries a note of them, which is no part of its value and serves to warn.
"""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

from escc_env.support import notices

_Network = TypeVar("_Network")
"""A `Network`, whose module imports this one."""
_NOTE = "_unheld_rules"


def unheld(network: object) -> Mapping[str, Any]:
    return vars(network).get(_NOTE, {})  # type: ignore[no-any-return]


def noting(network: _Network, rules: Mapping[str, Any]) -> _Network:
    """An equal network that remembers these rules too."""
    if rules.items() <= unheld(network).items():
        return network
    noted = copy.copy(network)
    vars(noted)[_NOTE] = {**unheld(network), **rules}
    return noted


def _warn(rules: Mapping[str, Any], fate: str) -> None:
    if rules:
        words = ", ".join(f"{field}={value!r}" for field, value in rules.items())
        notices.warn(
            f"the network was generated with {words}, but {fate}; set {words} where it is "
            f"played, or store that in the network with replace(rules={dict(rules)!r})"
        )


def warn_if_played_without(network: object, scenario: Any) -> None:
    """A rule that the user has set on the scenario is meant, whatever its value."""
    lost = {
        field: value
        for field, value in unheld(network).items()
        if field not in scenario.model_fields_set and value != getattr(scenario, field)
    }
    _warn(lost, "is not played so")


def warn_if_saved_without(network: object) -> None:
    _warn(unheld(network), "its file does not say so")
