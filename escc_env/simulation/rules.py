"""A scenario's fields as the row of rules that compiled code reads."""

import math

import numpy as np

from escc_env.compiling.decorators import inline
from escc_env.core.radio import LN2, MAX_NATS
from escc_env.core.state import RULES
from escc_env.fields.needs import lacks_links, links_change
from escc_env.scenario import Scenario, by_channel
from escc_env.support.aliases import Table


def room_for(mean: float) -> int:
    """A count that a Poisson number of this mean passes with a chance below 1e-18, by Bernstein."""
    tail = -math.log(1e-18)
    return math.ceil(mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * tail * mean)) if mean else 0


@inline
def may_overload(pairs: int, rate_mbps: float, bandwidth_mhz: float) -> bool:
    """Whether so many pairs on one channel could come near the highest SNR."""
    return pairs * 2 * rate_mbps * LN2 > 0.5 * MAX_NATS * bandwidth_mhz


def _link_rules(scenario: Scenario) -> dict[str, float]:
    drifts = links_change(scenario) or by_channel(scenario)
    measured = scenario.site is not None and scenario.site.by_channel
    return {
        "link_s": scenario.link_interval_s if links_change(scenario) else math.inf,
        "speed": scenario.speed_m_s,
        "relay_speed": scenario.relay_speed_m_s,
        "shadowing_s": scenario.shadowing_time_s or math.inf,
        "rician_k": scenario.rician_k or 0.0,
        "fading_s": scenario.fading_time_s or math.inf,
        "fades": scenario.rician_k is not None,
        "by_channel": by_channel(scenario),
        "tracked": drifts,
        "paths": scenario.channels if measured else drifts,
    }


def _drawing_rules(scenario: Scenario) -> dict[str, float]:
    site, stay_s = scenario.site, scenario.mean_stay_s or math.inf
    arrivals_present = room_for(scenario.arrival_rate * min(stay_s, scenario.horizon_s))
    slots = max(scenario.initial_pairs + arrivals_present, 1)
    gains = site.gains if site else None
    may_strand = (
        scenario.open_probability < 1
        or scenario.max_power_w is not None
        or lacks_links(site)
        or may_overload(slots, scenario.max_rate_mbps, scenario.min_bandwidth_mhz)
    )
    return _link_rules(scenario) | {
        "horizon_s": scenario.horizon_s,
        "cap_w": scenario.max_power_w or math.inf,
        "inverse_noise": 1.0 / scenario.noise_w,
        "exponent": scenario.path_loss_exponent,
        "area_m": scenario.area_m,
        "min_rate": scenario.min_rate_mbps,
        "max_rate": scenario.max_rate_mbps,
        "min_bandwidth": scenario.min_bandwidth_mhz,
        "max_bandwidth": scenario.max_bandwidth_mhz,
        "arrival_rate": abs(scenario.arrival_rate),  # -0.0 would send time backwards
        "mean_stay_s": stay_s,
        "open_probability": scenario.open_probability,
        "change_rate": abs(scenario.availability_change_rate) * (scenario.open_probability < 1),
        "shadowing_db": scenario.shadowing_db,
        "initial_pairs": scenario.initial_pairs,
        "slots": slots,
        "site_nodes": site.n_nodes if site else 0,
        "has_positions": site is None or site.positions_m is not None,
        "has_gains": gains is not None,
        "may_strand": may_strand,
        "unconstrained": not may_strand,
    }


def rules_of(scenario: Scenario, replay: bool) -> Table:
    """One row. For a replay, it holds only what the network will not bring."""
    values: dict[str, float] = {
        "blocking_w": scenario.blocking_power_w,
        "paper_sharing": scenario.time_sharing == "paper",
        "handover": scenario.handover,
        "admission_control": scenario.admission_control,
        "strict": scenario.invalid_action == "raise",
        "replay": replay,
        "radiated": scenario.objective == "radiated",
        "circuit_w": scenario.circuit_power_w,
        "switch_j": scenario.switch_energy_j,
        "review_s": scenario.review_interval_s or math.inf,
        "extended": bool(scenario.circuit_power_w or scenario.switch_energy_j),
    }
    if not replay:
        values |= _drawing_rules(scenario)
    return np.array([tuple(values.get(name, 0) for name in RULES.names or ())], RULES)
