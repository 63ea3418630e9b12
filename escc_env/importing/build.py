"""From users' files and options to a network."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from escc_env.files.text import naming
from escc_env.importing import gains as gain_tables
from escc_env.importing import nodes as node_tables
from escc_env.importing import traffic as traffic_tables
from escc_env.importing.assembling import Choices, Given, assemble
from escc_env.importing.degrees import Frame
from escc_env.importing.formats.opening import Source, open_sheet
from escc_env.importing.levels import UNITS, Levels
from escc_env.importing.movement import ns2
from escc_env.importing.movement import table as movement_tables
from escc_env.importing.movement.paths import Options
from escc_env.importing.movement.reading import read_movement, with_fixed_nodes
from escc_env.importing.numbers import unit_size
from escc_env.importing.times import SECONDS, Clock
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.scenario import Scenario
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import StrPath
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
_ROLES = {
    "nodes": node_tables.ROLES,
    "gains": gain_tables.ROLES,
    "traffic": traffic_tables.ROLES,
    "movement": movement_tables.ROLES,
}
_APPLIES_TO = {
    **dict.fromkeys(("interval_s", "max_gap_s", "same_place_m", "ns2_commands"), "movement"),
    **dict.fromkeys(("gain_unit", "tx_power_dbm", "no_link"), "gains"),
    **dict.fromkeys(("time_unit", "time_format"), "traffic movement"),
    **dict.fromkeys(("position_unit", "path_loss_exponent"), "nodes movement"),
    **dict.fromkeys(("rate_unit", "mean_stay_s"), "traffic"),
}
_USUAL_CHANNELS = 10


class Imported(NamedTuple):
    network: Network
    notes: list[str]
    """What was read and what was assumed, a line each."""


def _by_file(option: str, given: Mapping[str, str] | None, kinds: list[str]) -> dict[str, str]:
    for kind in (given or {}).keys() - set(kinds):
        raise InputError(f"{option}: {unknown('file', kind, kinds)}")
    return {kind: str(value) for kind, value in (given or {}).items()}


def _columns(given: Mapping[str, str | int], kinds: list[str]) -> dict[str, dict[str, str]]:
    """Each file's chosen columns. Files share roles, so `gains.source` names one's."""
    known = [role for kind in kinds for role in _ROLES[kind]]
    shared = [role for role in known if role in gain_tables.ENDS or known.count(role) > 1]
    known += [f"{kind}.{role}" for kind in kinds for role in _ROLES[kind] if role in shared]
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


class _Files(NamedTuple):
    """The files by kind, the user's columns for each, and the notes on reading them."""

    sources: dict[str, Source]
    chosen: dict[str, dict[str, str]]
    decimal: str | None
    notes: list[str]

    @contextlib.contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """A refusal names the file, and so does its advice on a role that another file has too."""
        others = {role for other in self.sources.keys() - {kind} for role in _ROLES[other]}
        try:
            with naming(self.sources[kind].path):
                yield
        except InputError as error:
            advice = str(error)
            for role in others & _ROLES[kind].keys():
                advice = advice.replace(f"--column {role}=", f"--column {kind}.{role}=")
            raise InputError(advice) from None

    def gains(self, levels: Levels, by_channel: bool) -> Given:
        with self.reading("gains"):
            sheet = open_sheet(self.sources["gains"], self.notes)
            site, names = gain_tables.read_gains(
                sheet, self.chosen["gains"], levels, self.decimal, by_channel, self.notes
            )
        return Given(site, {}, names)

    def nodes(self, metres: float | None, options: Options) -> Given:
        """The fixed nodes, those that move, or both."""
        reading, notes = node_tables.Reading(metres, self.decimal, Frame()), self.notes
        movement = positions = None
        names: list[str] = []
        kinds: dict[str, list[int]] = {}
        if source := self.sources.get("movement"):
            with self.reading("movement"):
                movement = read_movement(source, self.chosen["movement"], reading, options, notes)
        if source := self.sources.get("nodes"):
            with self.reading("nodes"):
                sheet, fewest = open_sheet(source, notes), 1 if movement else 2
                positions, names, kinds = node_tables.read_nodes(
                    sheet, self.chosen["nodes"], reading, fewest, notes
                )
        if movement is None:
            return Given(Site(positions_m=positions, names=names), kinds, [])
        movement = with_fixed_nodes(movement, positions, names, notes)
        starts, names = [p.knots[1:, 0] for p in movement.paths], [p.name for p in movement.paths]
        return Given(Site(positions_m=starts, names=names), kinds, [], movement)

    def traffic(self, given: Given, units: traffic_tables.Units, pairs: int | None) -> Traffic:
        with self.reading("traffic"):
            sheet = open_sheet(self.sources["traffic"], self.notes)
            flows, clock = traffic_tables.read_traffic(
                sheet, given.site, self.chosen["traffic"], units, self.decimal, self.notes
            )
            if given.movement is not None:
                flows = _on_clock(flows, clock, given.movement.clock, self.notes)
        if pairs is None or pairs == len(flows.arrival_s):
            return flows
        self.notes.append(f"kept the first {pairs} of {len(flows.arrival_s)} flows (--pairs)")
        whole_number("pairs", pairs, 1, len(flows.arrival_s))
        return Traffic(*(None if column is None else column[:pairs] for column in flows))  # type: ignore[arg-type]


def _on_clock(flows: Traffic, own: Clock, movement: Clock, notes: list[str]) -> Traffic:
    shift_s = own.ahead_of(movement)
    arrival = (flows.arrival_s + shift_s).round(6)
    end = None if flows.departure_s is None else (flows.departure_s + shift_s).round(6)
    notes.append(f"put the flows on the movement's clock, where the first is at {arrival[0]:g} s")
    return flows._replace(arrival_s=arrival, departure_s=end)


def _paths(**files: StrPath | None) -> dict[str, StrPath]:
    paths = {kind: path for kind, path in files.items() if path is not None}
    if bool(paths.keys() & {"nodes", "movement"}) == ("gains" in paths):
        raise InputError(
            "give either nodes (--nodes) or gains (--gains); "
            "movement (--movement) goes alone or with nodes"
        )
    return paths


def _measure(name: str, value: float | None, bounds: tuple[float, float]) -> float | None:
    return None if value is None else real_number(name, value, *bounds)


def _idle(arguments: Mapping[str, object], paths: Mapping[str, StrPath]) -> list[str]:
    """Notes on the options about files that were not given. Those about movement are refused."""
    notes = []
    for name, files in _APPLIES_TO.items():
        if arguments.get(name) is not None and paths.keys().isdisjoint(kinds := files.split()):
            where = f"applies only to {' or '.join(kinds)} (--{kinds[0]})"
            if kinds == ["movement"]:
                raise InputError(f"{name}: {where}")
            notes.append(f"ignored {name}, which {where}")
    return notes


def import_network(
    *,
    nodes: StrPath | None = None,
    gains: StrPath | None = None,
    traffic: StrPath | None = None,
    movement: StrPath | None = None,
    pairs: int | None = None,
    relays: int | None = None,
    channels: int = _USUAL_CHANNELS,
    by_channel: bool = False,
    interval_s: float | None = None,
    max_gap_s: float | None = None,
    same_place_m: float | None = None,
    ns2_commands: str | None = None,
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
    """Build a network from `nodes`, `movement` or measured `gains`, and perhaps from `traffic`.

    `by_channel` keeps gains apart by a column of channels. Movement is sampled every `interval_s`
    (default 1), and a node is away between records more than `max_gap_s` apart. Its records at one
    time are averaged if within `same_place_m`. `ns2_commands` says whether they are "legs" or
    "records". `columns` maps roles to headers, or to column numbers from 1. `tables` and `rows` map
    a file's keyword to the sheet or variable to read, and to the words that mark the rows to read.
    `settings` are scenario fields for what the files leave out. See docs/importing.md.
    """
    arguments = locals() | settings  # by name, before anything else is defined
    paths = _paths(nodes=nodes or None, gains=gains or None, movement=movement, traffic=traffic)
    notes = _idle(arguments, paths)
    if by_channel and "gains" not in paths:
        raise InputError("by_channel: applies only to gains (--gains)")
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
    tables, rows = _by_file("tables", tables, [*paths]), _by_file("rows", rows, [*paths])
    chosen = _columns(columns or {}, [*paths])
    sources = {
        kind: Source(kind, file, tables.get(kind), rows.get(kind), encoding, metres is not None)
        for kind, file in paths.items()
    }
    interval_s = _measure("interval_s", interval_s, limits.INTERVAL_S) or 1.0
    choices = Choices(pairs, relays, scenario, seed, interval_s)
    if ns2_commands not in (None, *ns2.READINGS):
        raise InputError(unknown("ns2_commands", ns2_commands, ns2.READINGS))
    options = Options(
        units.time,
        time_format,
        _measure("max_gap_s", max_gap_s, limits.INTERVAL_S),
        _measure("same_place_m", same_place_m, (0, 10 * limits.COORDINATE_M[1])),
        ns2_commands,
        choices.horizon_s,
    )

    files = _Files(sources, chosen, decimal, notes)
    given = files.gains(levels, by_channel) if gains else files.nodes(metres, options)
    if by_channel and channels not in (_USUAL_CHANNELS, measured := len(given.channel_names)):
        raise InputError(
            f"channels: {channels} are wanted, but {measured} were measured; leave out --channels"
        )
    flows = None if traffic is None else files.traffic(given, units, pairs)
    return Imported(assemble(given, flows, choices, files.notes), files.notes)
