"""The policies that follow a fixed rule."""

import math
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from escc_env import PRESETS, ESCCEnv, ESCCVectorEnv, Scenario, limits
from escc_env.simulator import Observation
from escc_solvers.kernels.heuristics import choose
from escc_solvers.policy import Policy
from escc_solvers.scale import rescaling, typical_power_w

TUNED_PRICES_W = {
    "paper": (0.484, 0.0),
    "static": (0.444, 0.0),
    "scarce-relays": (1.1, 0.00594),
    "crowded": (1.17, 0.0),
    "harsh": (0.883, 0.0848),
}
"""The relay and channel prices that `tune_priced` finds for each preset."""


class Heuristic(Policy):
    """A compiled rule that reads the present state of its environment, single or vector."""

    def __init__(
        self,
        env: ESCCEnv | ESCCVectorEnv,
        rule: int,
        relay_price_w: float = 0.0,
        channel_price_w: float = 0.0,
    ) -> None:
        self.env = env
        self.settings = (rule, relay_price_w, channel_price_w)

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        simulator = self.env.simulator
        if not simulator.started:
            raise ResetNeeded("a policy was called before its environment's reset")
        actions = np.empty(simulator.envs, np.int64)
        choose(simulator.batch, *self.settings, actions)
        return int(actions[0]) if isinstance(self.env, ESCCEnv) else actions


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
