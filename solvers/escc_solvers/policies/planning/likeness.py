"""Telling whether the futures that `lookahead` draws are like the networks that it plays.

A difference counts only if it is large, and more than chance would give so few pairs.
"""

import math
from collections.abc import Iterator

import numpy as np

from escc_env import Network, Scenario
from escc_env.lowlevel.inputs import links_change
from escc_solvers.policies.power_scale import root_power, sample_of_drawn

_FACTOR = 1.5
_DEVIATIONS = 4.0
_SPREAD = 0.7
"""About the standard deviation of the root of a pair's power, over its mean. Rates vary less."""


def _counts_differ(seen: float, expected: float) -> bool:
    """The root of a Poisson count has a standard deviation of a half."""
    low, high = sorted((seen, expected))
    return high > _FACTOR * low and math.sqrt(high) - math.sqrt(low) > _DEVIATIONS / 2


def _means_differ(seen: float, expected: float, pairs: int) -> bool:
    low, high = sorted((seen, expected))
    return high > low * max(_FACTOR, math.exp(_DEVIATIONS * _SPREAD / math.sqrt(pairs)))


def _more(seen: float, expected: float) -> str:
    return "more" if expected > seen else "less"


def _root_loss(network: Network) -> float:
    """`root_power` without what a future shares with its network, and without the rates."""
    rates, widths = np.ones(network.n_pairs), np.ones(network.n_channels)
    return root_power(network.replace(rate_mbps=rates, bandwidth_mhz=widths, noise_w=1.0))


def _drawn_root_losses(network: Network, drawn: Network, futures: Scenario) -> tuple[float, float]:
    """As drawn, and among the network's own relays, which may stand somewhere else entirely."""
    if futures.site is not None or network.relay_m is None:
        return (_root_loss(drawn),) * 2
    plain = drawn.replace(link_changes=None).with_places()
    shadowing = _root_loss(drawn) / _root_loss(plain)
    plain = plain.replace(path_loss_exponent=network.path_loss_exponent)
    among = plain.replace(relay_m=network.relay_m, relay_channels=None)
    return shadowing * _root_loss(plain), shadowing * _root_loss(among)


def _of_new_pairs(networks: list[Network], futures: Scenario) -> Iterator[str]:
    networks, drawn = [network for network in networks if network.n_pairs], sample_of_drawn(futures)
    if not networks:
        return
    rates = np.concatenate([network.rate_mbps for network in networks])
    seen = float(np.mean([_root_loss(network) for network in networks]))
    turns = range(max(len(networks), len(drawn)))
    pairings = ((networks[n % len(networks)], drawn[n % len(drawn)]) for n in turns)
    for expected in np.mean([_drawn_root_losses(*pairing, futures) for pairing in pairings], 0):
        if _means_differ(seen, expected, len(rates)):
            yield f"links need far {_more(seen, expected)} power"
            break
    seen, expected = float(rates.mean()), (futures.min_rate_mbps + futures.max_rate_mbps) / 2
    if _means_differ(seen, expected, len(rates)):
        yield f"pairs ask for {_more(seen, expected)} data"
    seen = sum(int((~network.pair_channels).sum()) for network in networks)
    expected = (1 - futures.open_probability**2) * len(rates) * futures.channels  # at either end
    if _counts_differ(seen, expected):
        yield f"channels are closed {_more(seen, expected)} often"


def _of_events(networks: list[Network], futures: Scenario) -> Iterator[str]:
    arrivals = departures = relinked = 0
    time_s = pair_time_s = 0.0
    for network in networks:
        arrival_s, end_s = network.arrival_s, np.minimum(network.departure_s, network.horizon_s)
        arrivals += int(np.count_nonzero((arrival_s > 0) & (arrival_s < end_s)))
        departures += int(np.count_nonzero(end_s < network.horizon_s))
        relinked += int(np.count_nonzero(end_s - arrival_s > futures.link_interval_s))
        time_s += network.horizon_s
        pair_time_s += float((end_s - arrival_s).clip(0).sum())
    if _counts_differ(arrivals, expected := futures.arrival_rate * time_s):
        yield f"pairs arrive {_more(arrivals, expected)} often"
    if _counts_differ(departures, expected := pair_time_s / (futures.mean_stay_s or math.inf)):
        yield f"pairs stay for {_more(expected, departures)} time"
    changing = any(network.link_changes for network in networks)
    if changing and not links_change(futures):
        yield "links do not change"
    elif relinked and links_change(futures) and not changing:
        yield "links change"
    redraws = futures.availability_change_rate * time_s * (0 < futures.open_probability < 1)
    opening = any(network.changes for network in networks)
    if opening and not redraws:
        yield "channels do not open and close"
    elif not opening and _counts_differ(0, redraws):
        yield "channels open and close"


def differences(networks: list[Network], futures: Scenario) -> list[str]:
    """How the futures are unlike these networks. Without numbers, so that a warning shows once."""
    of_new_pairs = _of_new_pairs(networks, futures) if futures.arrival_rate else ()
    return [*of_new_pairs, *_of_events(networks, futures)]
