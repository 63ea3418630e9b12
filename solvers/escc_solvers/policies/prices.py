"""The default prices of `priced`."""

import math

from escc_env import PRESETS, Scenario
from escc_env.lowlevel.inputs import limits
from escc_solvers.policies.power_scale import rescaling, typical_power_w

TUNED_PRICES_W = {
    "paper": (0.484, 0.0),
    "static": (0.444, 0.0),
    "scarce-relays": (1.1, 0.00594),
    "crowded": (1.17, 0.0),
    "harsh": (0.883, 0.0848),
}
"""The relay and channel prices that `tune_priced` finds for each preset."""


def _traits(scenario: Scenario) -> list[float]:
    arrivals = scenario.arrival_rate * scenario.horizon_s
    if scenario.network is not None:
        arrivals = scenario.network.n_pairs - scenario.initial_pairs
    counts = (scenario.initial_pairs, scenario.relays, scenario.channels, arrivals)
    return [*map(math.log1p, counts), scenario.max_power_w is None]


def default_prices(scenario: Scenario) -> tuple[float, float]:
    """The tuned prices of the preset most like this scenario, at its scale of power."""
    nearest = min(PRESETS, key=lambda name: math.dist(_traits(PRESETS[name]), _traits(scenario)))
    factor = rescaling(scenario, typical_power_w(PRESETS[nearest]))
    relay_w, channel_w = (
        min(price * factor, limits.POWER_W[1]) for price in TUNED_PRICES_W[nearest]
    )
    return relay_w, channel_w
