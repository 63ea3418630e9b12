"""A scenario as plain values, by which results and output folders know it."""

from typing import Any

from escc_env.fields.unmet import unused_defaults
from escc_env.scenario import DRAWING, HELD, PHYSICS, Scenario, replays
from escc_env.support.digests import digest


def describe(scenario: Scenario) -> dict[str, Any]:
    """The fields that the episodes use, ready for JSON. Physics that varies by network says so."""
    unused = {*unused_defaults(scenario), *(f for f in HELD if getattr(scenario, f) is None)}
    if replays(scenario):
        unused |= DRAWING - {"relays", "channels"}
    fields = {field: value for field, value in scenario if field not in unused}
    fields |= {name: digest(fields[name]) for name in ("network", "site") if name in fields}
    if scenario.networks is not None:
        fields["networks"] = scenario.networks.digest()
        fields |= dict.fromkeys(sorted(PHYSICS - scenario.model_fields_set), "each network's")
    return fields
