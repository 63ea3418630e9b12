"""The rules that a network may hold."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from escc_env.fields.declaration import Role, declarations
from escc_env.fields.levels import check_levels
from escc_env.fields.table import Fields
from escc_env.support.errors import InputError, explain, show, unknown

RULE_FIELDS = tuple(f for f, d in declarations(Fields).items() if d.role is Role.RULE)


def checked_rules(rules: object) -> dict[str, Any]:
    """The rules in one order and with plain types, so that equal rules have one digest."""
    if not isinstance(rules, Mapping):
        raise InputError(f"rules: must map names of rules to values, got {show(rules)}")
    for field in rules:
        if field not in RULE_FIELDS:
            raise InputError(f"rules: {unknown('rule', field, RULE_FIELDS)}")
    try:
        checked = Fields(**rules) if rules else None
    except ValidationError as error:
        raise InputError(f"rules.{explain(error, lambda _: RULE_FIELDS)}") from None
    if checked is not None:
        try:
            check_levels(checked, None)
        except InputError as error:
            raise InputError(f"rules.{error}") from None
    return {field: getattr(checked, field) for field in RULE_FIELDS if field in rules}
