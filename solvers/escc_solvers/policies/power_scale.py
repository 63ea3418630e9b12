"""A scenario's scale of power, so that prices found on one carry over to another."""

import functools
import math

import numpy as np

from escc_env import Network, Scenario, generate
from escc_env.physics.radio import LN2
from escc_env.replaying import sampled_networks
from escc_solvers.seeds import TRAINING_SEEDS

_SAME_SCALE = 3.0
_SAMPLE_PAIRS = 64


def root_power(network: Network) -> float:
    """The mean square root of the power that a link needs alone; 0 if there is no link."""
    gains = network.link_gains(slice(_SAMPLE_PAIRS))
    gains = gains.mean(2) if network.by_channel else gains
    if not gains.any():
        return 0.0
    load = network.rate_mbps[:_SAMPLE_PAIRS].mean() * LN2 / network.bandwidth_mhz.mean()
    return float(np.sqrt(load * network.noise_w / gains[gains > 0]).mean())


def sample_of_drawn(scenario: Scenario) -> list[Network]:
    """A few brief networks of many pairs, which show the links that a scenario draws."""
    sample = scenario.replace(
        initial_pairs=_SAMPLE_PAIRS,
        relays=min(scenario.relays, 16),
        arrival_rate=0,
        open_probability=1,
        availability_change_rate=0,
        horizon_s=min(scenario.horizon_s, scenario.link_interval_s),
    )
    return [generate(sample, seed) for seed in TRAINING_SEEDS[:8]]


@functools.lru_cache(maxsize=16)
def _typical_of_drawn(scenario: Scenario) -> float:
    return float(np.mean([*map(root_power, sample_of_drawn(scenario))])) ** 2


def typical_power_w(origin: Scenario | Network) -> float:
    """From episodes of training seeds or, for replayed networks, from their first pairs' links."""
    if isinstance(origin, Network):
        return root_power(origin) ** 2
    if networks := sampled_networks(origin, TRAINING_SEEDS[:32]):
        return float(np.mean([root for root in map(root_power, networks) if root] or 0)) ** 2
    return _typical_of_drawn(origin)


def rescaling(origin: Scenario | Network, reference_w: float) -> float:
    """The factor on prices that were found where the typical power was `reference_w`.

    It is exactly 1 for similar scales, so the presets and replays of their episodes play alike.
    """
    ratio = min(max(typical_power_w(origin) or reference_w, 1e-30), 1e30) / reference_w
    return ratio if abs(math.log(ratio)) > math.log(_SAME_SCALE) else 1.0
