"""A scenario's fields as the row of rules that compiled code reads, and the code it reaches."""

import functools
import math
from typing import Any

import numpy as np

from escc_env.catalogue.blocking import NEGLIGIBLE, may_fill, sure_channels_of_drawn
from escc_env.compiling.optional_code import use
from escc_env.engine.state import RULES
from escc_env.fields.compiled import COLUMNS
from escc_env.fields.declaration import Role
from escc_env.fields.levels import levels_of
from escc_env.fields.needs import lacks_links, links_change
from escc_env.fields.terms import meter_prices, term_prices
from escc_env.physics.radio import noise_per_mhz_w
from escc_env.scenario import Scenario, by_channel
from escc_env.support.aliases import Table
from escc_env.support.limits import MAX_LEVELS

IDLE = {
    "availability_change_rate": 0,
    "end_change": 0,
    "end_link": 0,
    "fades": False,
    "has_levels": False,
    "interference": False,
    "late": False,
    "link_m": math.inf,
    "objective_is_radiated": False,
    "paths": 0,
    "relay_battery_j": math.inf,
    "replay": False,
    "review_interval_s": math.inf,
    "shortfall_j": 0,
    "site_nodes": 0,
    "unconstrained": True,
}
"""A column is in use once some row has another value."""
_THOSE_COLUMNS = RULES[[*IDLE]]


@functools.lru_cache(maxsize=64)
def _use_columns(values: tuple[float, ...]) -> None:
    use(name for (name, idle), value in zip(IDLE.items(), values) if value != idle)


def use_parts_of(row: Table) -> None:
    """Call this on each complete row, before compiled code reads it."""
    _use_columns(row.view(_THOSE_COLUMNS).item())


def room_for(mean: float) -> int:
    """A count that a Poisson number of this mean passes with a negligible chance, by Bernstein."""
    tail = -math.log(NEGLIGIBLE)
    return math.ceil(mean + tail / 3 + math.sqrt(tail**2 / 9 + 2 * tail * mean)) if mean else 0


def _worked_out_for_draws(scenario: Scenario) -> dict[str, Any]:
    site, stay_s = scenario.site, scenario.mean_stay_s or math.inf
    arrivals_present = room_for(scenario.arrival_rate * min(stay_s, scenario.horizon_s))
    slots = max(scenario.initial_pairs + arrivals_present, 1)
    drifts = links_change(scenario) or by_channel(scenario)
    redraws = abs(scenario.availability_change_rate) * (scenario.open_probability < 1)
    cap_w = math.inf if levels_of(scenario) else scenario.max_power_w or math.inf
    density = scenario.noise_dbm_per_hz
    load = slots, scenario.max_rate_mbps, scenario.min_bandwidth_mhz
    may_strand = cap_w < math.inf or may_fill(sure_channels_of_drawn(scenario), *load)
    limited = scenario.interference or lacks_links(site) or may_fill(1, *load)
    return {
        "arrival_rate": abs(scenario.arrival_rate),  # -0.0 would send time backwards
        "availability_change_rate": redraws,
        "link_interval_s": scenario.link_interval_s if links_change(scenario) else math.inf,
        "cap_w": cap_w,
        "inverse_noise": 1.0 / (scenario.noise_w if density is None else noise_per_mhz_w(density)),
        "slots": slots,
        "pairs": scenario.initial_pairs + room_for(scenario.arrival_rate * scenario.horizon_s),
        "site_nodes": site.n_nodes if site else 0,
        "paths": scenario.channels if site and site.by_channel else drifts,
        "has_positions": site is None or site.positions_m is not None,
        "has_gains": site is not None and site.gains is not None,
        "gains_by_channel": by_channel(scenario),
        "by_channel": by_channel(scenario) or density is not None,
        "fades": scenario.rician_k is not None,
        "tracked": drifts or scenario.interference,
        "may_strand": may_strand,
        "unconstrained": not (may_strand or limited),
    }


def _levels(scenario: Scenario) -> dict[str, Any]:
    levels, are_watts = np.array(levels_of(scenario)), scenario.power_levels_w is not None
    values = np.ones(MAX_LEVELS)
    values[: len(levels)] = levels if are_watts else 10 ** (levels / 10)
    return {
        "levels": max(len(levels), 1),
        "has_levels": len(levels) > 0,
        "levels_are_watts": are_watts,
        "late": scenario.csi_delay_s > 0,
        "level_values": values,
    }


def rules_of(scenario: Scenario, replay: bool) -> Table:
    """One row. For a replay, it holds only what the network will not bring."""
    brought = (Role.DRAWS, Role.PHYSICS) if replay else ()
    values = {name: c.value_in(scenario) for name, c in COLUMNS.items() if c.role not in brought}
    values |= {"prices": term_prices(vars(scenario)), **meter_prices(vars(scenario))}
    values |= _levels(scenario)
    if scenario.shortfall_j_per_mbit:  # which is a price for blocking and outage too
        values["blocking_power_w"] = scenario.blocking_power_w or 0.0
    values |= {"replay": True, "link_m": math.inf} if replay else _worked_out_for_draws(scenario)
    row = np.zeros(1, RULES)
    for name, value in values.items():
        row[name] = value  # refuses a name that is no column
    if not replay:
        use_parts_of(row)
    return row
