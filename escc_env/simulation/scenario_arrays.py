"""A scenario in the form that compiled code reads."""

import math
from collections.abc import Callable

import numpy as np

from escc_env.core.radio import LN2, MAX_NATS
from escc_env.core.state import NONE, RULES, TRACE_CHANGE, TRACE_PAIR, Source
from escc_env.network import Network
from escc_env.scenario import Scenario
from escc_env.support.aliases import Array, Table


def rules_of(scenario: Scenario) -> Table:
    values = {
        "horizon_s": scenario.horizon_s,
        "cap_w": scenario.max_power_w or math.inf,
        "blocking_w": scenario.blocking_power_w,
        "inverse_noise": 1.0 / scenario.noise_w,
        "exponent": scenario.path_loss_exponent,
        "area_m": scenario.area_m,
        "min_rate": scenario.min_rate_mbps,
        "max_rate": scenario.max_rate_mbps,
        "min_bandwidth": scenario.min_bandwidth_mhz,
        "max_bandwidth": scenario.max_bandwidth_mhz,
        "arrival_rate": abs(scenario.arrival_rate),  # -0.0 would send time backwards
        "mean_stay_s": scenario.mean_stay_s or math.inf,
        "open_probability": scenario.open_probability,
        "change_rate": abs(scenario.availability_change_rate) * (scenario.open_probability < 1),
        "shadowing_db": scenario.shadowing_db,
        "initial_pairs": scenario.initial_pairs,
        "replay": scenario.network is not None,
        "paper_sharing": scenario.time_sharing == "paper",
        "handover": scenario.handover,
        "admission_control": scenario.admission_control,
        "unconstrained": not _hazards(scenario)[1],
    }
    rules = np.zeros(1, RULES)
    for name, value in values.items():
        rules[name] = value
    return rules


def _own(array: Array | None, columns: int) -> Array:
    """A writable copy, since numba compiles again for read-only arrays."""
    return np.zeros((0, columns)) if array is None else np.array(array, order="C")


def _replay_source(network: Network) -> Source:
    order = np.argsort(network.arrival_s, kind="stable")
    rank = np.argsort(order)
    pairs = np.zeros(network.n_pairs, TRACE_PAIR)
    for column in ("arrival_s", "departure_s", "rate_mbps"):
        pairs[column] = getattr(network, column)[order]
    pairs["index"] = order
    pair_open = np.ascontiguousarray(network.pair_channels[order])
    changes = np.zeros(len(network.changes), TRACE_CHANGE)
    change_open = np.zeros((len(changes), network.n_channels), np.bool_)
    for n, (time_s, channels, pair, relay) in enumerate(network.changes):
        changes[n] = time_s, NONE if pair is None else rank[pair], NONE if relay is None else relay
        change_open[n, list(channels)] = True
        if pair is not None and time_s <= network.arrival_s[pair]:
            pair_open[rank[pair]] = change_open[n]
    positions = None
    if network.source_m is not None and network.destination_m is not None:
        ends = np.stack([network.source_m[order], network.destination_m[order]], axis=1)
        positions = np.r_[np.asarray(network.relay_m), ends.reshape(-1, 3)]
    return Source(
        pairs,
        pair_open,
        _own(network.relay_channels, 0),
        np.array(network.bandwidth_mhz),
        changes,
        change_open,
        _own(positions, 3),
        np.zeros((0, 0)) if network.direct_gain is None else network.link_gains()[order],
    )


def source_of(scenario: Scenario) -> Source:
    if scenario.network is not None:
        return _replay_source(scenario.network)
    site, no_flags = scenario.site, np.zeros((0, 0), np.bool_)
    return Source(
        np.zeros(0, TRACE_PAIR),
        no_flags,
        no_flags,
        np.zeros(0),
        np.zeros(0, TRACE_CHANGE),
        no_flags,
        _own(site.positions_m if site else None, 3),
        _own(site.gains if site else None, 0),
    )


def slots_needed(scenario: Scenario) -> int:
    """Room for the most pairs present at once.

    For drawn episodes the arrivals present are Poisson, and Bernstein's inequality puts the
    chance that an arrival finds no slot, and is dropped, below 1e-18.
    """
    if (network := scenario.network) is not None:
        arrivals = np.sort(network.arrival_s)
        gone = np.searchsorted(np.sort(network.departure_s), arrivals, side="right")
        return int((np.arange(1, network.n_pairs + 1) - gone).max(initial=1))
    mean = scenario.arrival_rate * min(scenario.mean_stay_s or math.inf, scenario.horizon_s)
    tail = -math.log(1e-18)
    arrivals_present = mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * tail * mean) if mean else 0
    return max(scenario.initial_pairs + math.ceil(arrivals_present), 1)


def _hazards(scenario: Scenario) -> tuple[bool, bool]:
    """Whether a pair could ever have no legal channel, and whether it could lack any option."""
    if (network := scenario.network) is not None:
        tables = (network.direct_gain, network.source_relay_gain, network.relay_destination_gain)
        stranded = (
            not network.pair_channels.any(axis=1).all()
            or any(change.pair is not None and not change.channels for change in network.changes)
            or (network.direct_gain is not None and not network.direct_gain.all())
        )
        limited = bool(network.changes) or not all(
            table is None or table.all()
            for table in (*tables, network.pair_channels, network.relay_channels)
        )
        rate, width = network.rate_mbps.max(initial=0), network.bandwidth_mhz.min()
    else:
        gains = scenario.site.gains if scenario.site else None
        missing = gains is not None and not (gains + np.eye(len(gains))).all()
        stranded = limited = scenario.open_probability < 1 or missing
        rate, width = scenario.max_rate_mbps, scenario.min_bandwidth_mhz
    overload = slots_needed(scenario) * 2 * rate * LN2 > 0.5 * MAX_NATS * width
    stranded = stranded or overload or scenario.max_power_w is not None
    return bool(stranded), bool(stranded or limited)


def can_block(scenario: Scenario, episode: Callable[[], Network]) -> bool:
    """Whether a policy could have a pair blocked. The episode is drawn only if that decides it."""
    if scenario.admission_control or scenario.max_power_w is not None:
        return True
    return _hazards(scenario)[0] and _hazards(Scenario(network=episode()))[0]
