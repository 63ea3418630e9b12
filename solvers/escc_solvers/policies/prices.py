"""The prices of `grc`, and the default ones of `priced`."""

import math
from collections.abc import Iterable

import numpy as np

from escc_env import PRESETS, Network, Scenario
from escc_env.lowlevel.compiling import inline
from escc_env.lowlevel.episodes import Prices
from escc_env.lowlevel.inputs import Array, NetworkFunction, limits, sampled_networks
from escc_env.lowlevel.physics import meter_prices
from escc_solvers.policies.power_scale import rescaling, typical_power_w
from escc_solvers.seeds import TRAINING_SEEDS

TUNED_PRICES_W = {
    "paper": (0.484, 0.0),
    "static": (0.444, 0.0),
    "scarce-relays": (1.1, 0.00594),
    "crowded": (1.17, 0.0),
    "harsh": (0.883, 0.0848),
}
"""The relay and channel prices that `tune_priced` finds for each preset."""
TUNED_WITH_REVIEWS_W = {"mobile": (0.522, 0.0117, 0.462), "fading": (0.269, 0.162, 0.572)}
"""The same on 1,024 episodes, and a move's price. Only scenarios with reviews borrow from these."""
TUNED_WITH_LEVELS = {"outage": Prices(0.495, 0.198, 0.115)}
"""The same. Scenarios with late knowledge and reviews borrow from it."""
TUNED_WITH_BATTERIES = {"batteries": Prices(0.196, 0.0, 0.0, drain_w=0.332)}
"""The same, with the price of draining a relay. Those with batteries and no reviews borrow it."""
TUNED_TOGETHER = {"team": Prices(0.195, 0.195, 0.539, hold_chance=0.15)}
"""The same on 512 episodes, for pairs that choose together. Only they borrow it."""
_LEAST_MOVE = 0.5
"""Together, a move counts for at least this part of what `grc` counts, about as it does in turn."""
_RADIATED_FACTOR = 0.595
"""The relay's tuned price on `paper` under the radiated objective, over its usual one."""
NO_PART_IN_PRICES = {"observation": "compact", "invalid_action": "fallback"}
"""The fields that change no choice of a baseline, with their defaults."""


def _traits(origin: Scenario | Network) -> list[float]:
    if isinstance(origin, Network):
        initial = int(np.count_nonzero(origin.arrival_s == 0))
        counts = (initial, origin.n_relays, origin.n_channels, float(origin.n_pairs - initial))
    else:
        arrivals = origin.arrival_rate * origin.horizon_s
        counts = (origin.initial_pairs, origin.relays, origin.channels, arrivals)
    return [*map(math.log1p, counts), origin.max_power_w is None]


_TUNED_W = {
    **{name: Prices(*prices, 0.0) for name, prices in TUNED_PRICES_W.items()},
    **{name: Prices(*prices) for name, prices in TUNED_WITH_REVIEWS_W.items()},
    **TUNED_WITH_LEVELS,
    **TUNED_WITH_BATTERIES,
    **TUNED_TOGETHER,
}
_PRESET_TRAITS = {name: _traits(PRESETS[name]) for name in _TUNED_W}


@inline
def prices_in(table: Array, row: int) -> Prices:
    own = table[row]
    return Prices(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7])


def greedy_prices(rules: Scenario) -> Prices:
    """`grc` counts only a move's energy, spread over the time until the next review."""
    return Prices(
        0.0, 0.0, meter_prices(vars(rules))["move_j"] / (rules.review_interval_s or math.inf)
    )


def _nearest_preset(origin: Scenario | Network, rules: Scenario, together: bool) -> str:
    traits = _traits(origin)
    names: Iterable[str] = TUNED_WITH_BATTERIES if rules.relay_battery_j else TUNED_PRICES_W
    if rules.review_interval_s is not None:
        names = TUNED_TOGETHER if together else TUNED_WITH_REVIEWS_W
        names = TUNED_WITH_LEVELS if rules.csi_delay_s else names
    return min(names, key=lambda name: math.dist(_PRESET_TRAITS[name], traits))


def borrowed_from(scenario: Scenario, together: bool = False) -> str | None:
    """The preset whose prices `priced` borrows here; None if they were tuned for this scenario.

    It is "presets" if that may vary by network. A function is not called to find out.
    """
    if isinstance(scenario.networks, NetworkFunction):
        return "presets"
    origins: list[Scenario | Network] = [*sampled_networks(scenario, TRAINING_SEEDS[:32])]
    name, *others = {_nearest_preset(o, scenario, together) for o in origins or [scenario]}
    if others:
        return "presets"
    differing = {field for field, value in scenario if value != getattr(PRESETS[name], field)}
    other_way = together and name in TUNED_WITH_LEVELS
    return name if other_way or differing - set(NO_PART_IN_PRICES) else None


def default_prices(
    origin: Scenario | Network, rules: Scenario | None = None, together: bool = False
) -> Prices:
    """The tuned prices of the preset most like this scenario or network, at its scale of power.

    The price of a move is the same part of its energy as in that preset.
    """
    rules = rules or PRESETS["paper"]
    nearest = _nearest_preset(origin, rules, together)
    factor = rescaling(origin, typical_power_w(PRESETS[nearest]))
    factor *= _RADIATED_FACTOR if rules.objective == "radiated" else 1.0
    relay_w, channel_w, move_w = _TUNED_W[nearest][:3]
    if nearest in TUNED_TOGETHER:  # where a move's risk of herding counts for more than its price
        move_w = max(move_w * factor, greedy_prices(rules).move_w * _LEAST_MOVE)
    else:
        move_w = min(move_w, 1 / (rules.review_interval_s or 1))
        move_w *= meter_prices(vars(rules))["move_j"]
    drain_w = _TUNED_W["batteries"].drain_w if rules.relay_battery_j else 0.0
    prices_w = (relay_w * factor, channel_w * factor, move_w, 0.0, drain_w * factor)
    return Prices(*(min(w, limits.POWER_W[1]) for w in prices_w))
