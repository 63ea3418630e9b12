"""From users' files and options to a network."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_env.files.text import naming
from escc_env.importing import gains as gain_tables
from escc_env.importing import nodes as node_tables
from escc_env.importing import traffic as traffic_tables
from escc_env.importing.formats.opening import Source, open_sheet
from escc_env.importing.levels import UNITS, Levels
from escc_env.importing.numbers import unit_size
from escc_env.importing.roles import choose_ends, choose_relays
from escc_env.importing.times import SECONDS
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.scenario import Scenario
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array, StrPath
from escc_env.support.errors import InputError, real_number, show, unknown, whole_number

SETTINGS = (
    "min_rate_mbps",
    "max_rate_mbps",
    "min_bandwidth_mhz",
    "max_bandwidth_mhz",
    "mean_stay_s",
    "horizon_s",
    "max_power_w",
    "noise_w",
    "path_loss_exponent",
)
"""The scenario fields that fill in what the files do not give."""
_ROLES = {"nodes": node_tables.ROLES, "gains": gain_tables.ROLES, "traffic": traffic_tables.ROLES}


class Imported(NamedTuple):
    network: Network
    notes: list[str]
    """What was read and what was assumed, a line each."""


def _by_file(option: str, given: Mapping[str, str] | None, kinds: list[str]) -> dict[str, str]:
    for kind in (given or {}).keys() - set(kinds):
        raise InputError(f"{option}: {unknown('file', kind, kinds)}")
    return {kind: str(value) for kind, value in (given or {}).items()}


def _columns(given: Mapping[str, str | int], kinds: list[str]) -> dict[str, dict[str, str]]:
    """Each file's chosen columns. Links and flows share roles, so `gains.source` names one's."""
    known = [role for kind in kinds for role in _ROLES[kind]]
    known += [
        f"{kind}.{role}" for kind in kinds for role in gain_tables.ENDS if role in _ROLES[kind]
    ]
    for role in given.keys() - set(known):
        raise InputError(unknown("column role", role, dict.fromkeys(known)))
    return {
        kind: {
            role: str(given[key])
            for role in _ROLES[kind]
            for key in (role, f"{kind}.{role}")
            if key in given
        }
        for kind in kinds
    }


def _levels(tx_power_dbm: float | None, no_link: float | None, unit: str | None) -> Levels:
    if tx_power_dbm is not None:
        tx_power_dbm = real_number("tx_power_dbm", tx_power_dbm, -200, 200)
    if unit is not None and str(unit).lower() not in UNITS:
        raise InputError(unknown("gain_unit", unit, UNITS))
    return Levels(tx_power_dbm, no_link, unit and unit.lower())


def _links(site: Site, ends: Array, relays: Array) -> dict[str, Any]:
    start, end = ends.T
    if site.gains is None:
        positions = np.asarray(site.positions_m)
        return {
            "source_m": positions[start],
            "destination_m": positions[end],
            "relay_m": positions[relays],
        }
    limits.check_memory(
        f"gains of {len(ends)} pairs x {len(relays)} relays", 64 * len(ends) * len(relays)
    )
    return {
        "direct_gain": site.gains[start, end],
        "source_relay_gain": site.gains[np.ix_(start, relays)],
        "relay_destination_gain": site.gains[np.ix_(relays, end)].T,
    }


def _times(
    flows: Traffic, settings: Scenario, rng: np.random.Generator, notes: list[str]
) -> dict[str, Any]:
    departure = flows.departure_s
    if departure is None:
        mean_s = settings.mean_stay_s or np.inf
        departure = flows.arrival_s + mean_s * (1e-6 + rng.exponential(size=len(flows.arrival_s)))
        notes.append(f"drew exponential stays with a mean of {mean_s:g} s (mean_stay_s)")
    horizon_s = settings.horizon_s
    if "horizon_s" not in settings.model_fields_set:
        horizon_s = np.where(np.isfinite(departure), departure, flows.arrival_s + 1).max()
        notes.append(f"ended the episode at {horizon_s:g} s, after the last flow (horizon_s)")
    return {"arrival_s": flows.arrival_s, "departure_s": departure, "horizon_s": horizon_s}


def _assemble(
    site: Site,
    ends: Array,
    relays: Array,
    flows: Traffic | None,
    settings: Scenario,
    seed: int,
    notes: list[str],
) -> Network:
    rng = np.random.default_rng([seed, 1])
    widths = settings.min_bandwidth_mhz, settings.max_bandwidth_mhz
    fields: dict[str, Any] = {"bandwidth_mhz": rng.uniform(*widths, settings.channels)}
    notes.append(
        f"drew {settings.channels} channels of {widths[0]:g} to {widths[1]:g} MHz, open to all"
    )
    if flows is None or flows.rate_mbps is None:
        rates = settings.min_rate_mbps, settings.max_rate_mbps
        fields["rate_mbps"] = rng.uniform(*rates, len(ends))
        notes.append(f"drew rates from {rates[0]:g} to {rates[1]:g} Mbit/s")
    else:
        fields["rate_mbps"] = flows.rate_mbps
    if flows is not None:
        fields |= _times(flows, settings, rng, notes)
    elif "horizon_s" in settings.model_fields_set:
        fields["horizon_s"] = settings.horizon_s
    if site.names:
        fields["pair_names"] = [f"{site.names[a]} > {site.names[b]}" for a, b in ends.tolist()]
        fields["relay_names"] = [site.names[j] for j in relays]
    radio = {
        name: getattr(settings, name) for name in ("noise_w", "path_loss_exponent", "max_power_w")
    }
    used = (
        f"{k} = {v}" for k, v in radio.items() if site.gains is None or k != "path_loss_exponent"
    )
    notes.append(f"used {', '.join(used)}")
    return Network(**fields, **radio, **_links(site, ends, relays), site=site)


def import_network(
    *,
    nodes: StrPath | None = None,
    gains: StrPath | None = None,
    traffic: StrPath | None = None,
    pairs: int | None = None,
    relays: int | None = None,
    channels: int = 10,
    seed: int = 0,
    columns: Mapping[str, str | int] | None = None,
    tables: Mapping[str, str] | None = None,
    rows: Mapping[str, str] | None = None,
    gain_unit: str | None = None,
    tx_power_dbm: float | None = None,
    no_link: float | None = None,
    position_unit: str | None = None,
    time_unit: str | None = None,
    rate_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **settings: Any,
) -> Imported:
    """Build a network from a table of `nodes` or of measured `gains`, and perhaps of `traffic`.

    `columns` maps roles to headers, or to column numbers from 1. `tables` and `rows` map "nodes",
    "gains" or "traffic" to the sheet or variable to read, and to the words that mark the rows to
    read. `settings` are scenario fields for what the files leave out. See docs/importing.md.
    """
    if (path := nodes or gains) is None or (nodes and gains):
        raise InputError("give either nodes (--nodes) or gains (--gains)")
    for name in settings.keys() - set(SETTINGS):
        raise InputError(unknown("setting", name, SETTINGS))
    scenario = Scenario(channels=channels, arrival_rate=0, **settings)
    seed = whole_number("seed", seed, 0, limits.MAX_SEED)
    pairs = None if pairs is None else whole_number("pairs", pairs, 1, limits.MAX_PAIRS)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal: must be '.' or ',', got {show(decimal)}")
    metres = unit_size("position_unit", position_unit, node_tables.METRES)
    units = traffic_tables.Units(
        unit_size("time_unit", time_unit, SECONDS),
        unit_size("rate_unit", rate_unit, traffic_tables.MBPS),
        time_format,
    )
    levels = _levels(tx_power_dbm, no_link, gain_unit)
    paths = {"nodes" if nodes else "gains": path} | (
        {} if traffic is None else {"traffic": traffic}
    )
    tables, rows = _by_file("tables", tables, [*paths]), _by_file("rows", rows, [*paths])
    chosen = _columns(columns or {}, [*paths])
    sources = {
        kind: Source(kind, file, tables.get(kind), rows.get(kind), encoding, metres is not None)
        for kind, file in paths.items()
    }

    notes: list[str] = []
    kinds: dict[str, list[int]] = {}
    with naming(path):
        if nodes:
            sheet = open_sheet(sources["nodes"], notes)
            site, kinds = node_tables.read_nodes(sheet, chosen["nodes"], metres, decimal, notes)
        else:
            sheet = open_sheet(sources["gains"], notes)
            site = gain_tables.read_gains(sheet, chosen["gains"], levels, decimal, notes)
    flows = None
    if traffic is not None:
        with naming(traffic):
            sheet = open_sheet(sources["traffic"], notes)
            flows = traffic_tables.read_traffic(
                sheet, site, chosen["traffic"], units, decimal, notes
            )
        if pairs is not None and pairs != len(flows.arrival_s):
            notes.append(f"kept the first {pairs} of {len(flows.arrival_s)} flows (--pairs)")
            whole_number("pairs", pairs, 1, len(flows.arrival_s))
            flows = Traffic(*(None if column is None else column[:pairs] for column in flows))  # type: ignore[arg-type]
        pairs = len(flows.arrival_s)

    rng = np.random.default_rng([seed, 0])
    ends = None if flows is None else flows.ends
    chosen_relays = choose_relays(site, relays, ends, kinds, rng)
    notes.append(f"chose {len(chosen_relays)} relays (--relays); all draws use seed {seed}")
    if ends is None:
        ends = choose_ends(site, pairs, chosen_relays, kinds, rng)
        shared = "; some share a node" if len(np.unique(ends)) < ends.size else ""
        notes.append(f"chose the ends of {len(ends)} pairs{shared}")
    return Imported(_assemble(site, ends, chosen_relays, flows, scenario, seed, notes), notes)
