"""The default prices of `priced`."""

import math

import numpy as np

from escc_env import PRESETS, Network, Scenario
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


def _traits(origin: Scenario | Network) -> list[float]:
    if isinstance(origin, Network):
        initial = int(np.count_nonzero(origin.arrival_s == 0))
        counts = (initial, origin.n_relays, origin.n_channels, float(origin.n_pairs - initial))
    else:
        arrivals = origin.arrival_rate * origin.horizon_s
        counts = (origin.initial_pairs, origin.relays, origin.channels, arrivals)
    return [*map(math.log1p, counts), origin.max_power_w is None]


_PRESET_TRAITS = {name: _traits(PRESETS[name]) for name in TUNED_PRICES_W}


def default_prices(origin: Scenario | Network) -> tuple[float, float]:
    """The tuned prices of the preset most like this scenario or network, at its scale of power."""
    traits = _traits(origin)
    nearest = min(_PRESET_TRAITS, key=lambda name: math.dist(_PRESET_TRAITS[name], traits))
    factor = rescaling(origin, typical_power_w(PRESETS[nearest]))
    relay_w, channel_w = (
        min(price * factor, limits.POWER_W[1]) for price in TUNED_PRICES_W[nearest]
    )
    return relay_w, channel_w
