"""A scenario as plain values, by which results and output folders know it."""

from typing import Any

from escc_env.scenario import DEFAULTS, PHYSICS, STORED_IF_USED, Scenario
from escc_env.support.digests import digest


def describe(scenario: Scenario) -> dict[str, Any]:
    """A scenario's fields, ready for JSON. Physics that each network brings itself says so."""
    fields = {f: value for f, value in scenario if f not in STORED_IF_USED or value != DEFAULTS[f]}
    fields |= {name: digest(fields[name]) for name in ("network", "site") if fields[name]}
    if scenario.networks is not None:
        fields["networks"] = scenario.networks.digest()
        fields |= dict.fromkeys(PHYSICS - scenario.model_fields_set, "each network's")
    return fields
