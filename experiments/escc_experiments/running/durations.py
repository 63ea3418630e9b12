"""A rough guess at how long `optimal` takes, from an episode's size and events alone."""

import numpy as np

from escc_env import Network, Scenario
from escc_env.lowlevel.inputs import Array, links_change, sampled_networks

_MOMENTS = (np.arange(32) + 0.5) / 32
"""Parts of the horizon at which the pairs are counted."""


def _solve_s(pairs: Array, channels: int) -> float:
    """The mean over these numbers of pairs. Fitted to the presets; the effort limits a solve."""
    proof_s = 0.002 + 0.04 * (pairs / 20) ** 4 * min(1, 10 / channels)
    return float(np.minimum(proof_s, 0.25).mean())


def _drawn(scenario: Scenario) -> tuple[float, Array]:
    """The expected number of events, and of pairs at each moment."""
    times_s, stay_s = _MOMENTS * scenario.horizon_s, scenario.mean_stay_s
    pairs = scenario.initial_pairs + scenario.arrival_rate * times_s
    if stay_s is not None:
        steady = scenario.arrival_rate * stay_s
        pairs = steady + (scenario.initial_pairs - steady) * np.exp(-times_s / stay_s)
    per_s = scenario.arrival_rate + scenario.availability_change_rate
    per_s += pairs.mean() / stay_s if stay_s else 0
    per_s += links_change(scenario) / scenario.link_interval_s
    return 1 + per_s * scenario.horizon_s, pairs


def _replayed(network: Network) -> tuple[float, Array]:
    tracks = vars(network.link_changes).values() if network.link_changes else ()
    changes_s = [[c.time_s for c in network.changes], *(t.time_s for t in tracks if t)]
    events_s = np.unique(np.concatenate([network.arrival_s, network.departure_s, *changes_s]))
    come, gone = (
        np.searchsorted(np.sort(times_s), _MOMENTS * network.horizon_s, "right")
        for times_s in (network.arrival_s, network.departure_s)
    )
    return int((events_s < network.horizon_s).sum()), come - gone


def optimal_s(scenario: Scenario) -> float:
    """Seconds an episode, to within a factor of about three."""
    networks = sampled_networks(scenario, range(3))
    sizes = [*map(_replayed, networks)] or [_drawn(scenario)]
    rounds = scenario.horizon_s / (scenario.review_interval_s or np.inf)
    return float(np.mean([(n + rounds) * _solve_s(pairs, scenario.channels) for n, pairs in sizes]))
