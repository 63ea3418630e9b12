"""From users' files and options to a network."""

import contextlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from escc_env.files.text import naming
from escc_env.importing import gains as gain_tables
from escc_env.importing import nodes as node_tables
from escc_env.importing import traffic as traffic_tables
from escc_env.importing.assembling import Assembly, Given
from escc_env.importing.degrees import Frame
from escc_env.importing.movement import table as movement_tables
from escc_env.importing.movement.reading import read_movement, with_fixed_nodes
from escc_env.importing.options import Options
from escc_env.importing.source import Source
from escc_env.importing.table import Role
from escc_env.importing.times import TIME_ROLES
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.site import Site
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, unknown, whole_number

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
_OF_TIMES = ("time_unit", "time_format")
_APPLIES_TO = {
    **dict.fromkeys(("interval_s", "max_gap_s", "same_place_m", "ns2_commands"), "movement"),
    **dict.fromkeys(("gain_unit", "tx_power_dbm", "no_link"), "gains"),
    **dict.fromkeys(_OF_TIMES, "traffic movement"),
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


def _columns(
    given: Mapping[str, str | int], roles: Mapping[str, Mapping[str, Role]]
) -> dict[str, dict[str, str]]:
    """Each file's chosen columns. Files share roles, so `gains.source` names one's."""
    known = [role for kind in roles for role in roles[kind]]
    shared = [role for role in known if role in gain_tables.ENDS or known.count(role) > 1]
    known += [f"{kind}.{role}" for kind in roles for role in roles[kind] if role in shared]
    for role in given.keys() - set(known):
        raise InputError(unknown("column role", role, dict.fromkeys(known)))
    return {
        kind: {
            role: str(given[key])
            for role in roles[kind]
            for key in (role, f"{kind}.{role}")
            if key in given
        }
        for kind in roles
    }


@contextlib.contextmanager
def _reading(sources: Mapping[str, Source], kind: str) -> Iterator[Source]:
    """A refusal names the file, and so does its advice on a role that another file has too."""
    others = {role for other in sources.keys() - {kind} for role in _ROLES[other]}
    try:
        with naming(sources[kind].path):
            yield sources[kind]
    except InputError as error:
        advice = str(error)
        for role in others & _ROLES[kind].keys():
            advice = advice.replace(f"--column {role}=", f"--column {kind}.{role}=")
        raise InputError(advice) from None


def _given(sources: Mapping[str, Source], by_channel: bool, notes: list[str]) -> Given:
    """The measured links; or the fixed nodes, those that move, or both."""
    if "gains" in sources:
        with _reading(sources, "gains") as source:
            site, channel_names, measured = gain_tables.read_gains(source, by_channel)
        return Given(site, {}, channel_names, None, measured)
    movement = positions = None
    names: list[str] = []
    kinds: dict[str, list[int]] = {}
    if "movement" in sources:
        with _reading(sources, "movement") as source:
            movement = read_movement(source)
    if "nodes" in sources:
        with _reading(sources, "nodes") as source:
            positions, names, kinds = node_tables.read_nodes(source, fewest=1 if movement else 2)
    if movement is None:
        return Given(Site(positions_m=positions, names=names), kinds, [])
    movement = with_fixed_nodes(movement, positions, names, notes)
    starts, names = [p.knots[1:, 0] for p in movement.paths], [p.name for p in movement.paths]
    return Given(Site(positions_m=starts, names=names), kinds, [], movement)


def _flows(sources: Mapping[str, Source], given: Given, pairs: int | None) -> Traffic:
    with _reading(sources, "traffic") as source:
        timed = given.movement or given.measured
        flows = traffic_tables.read_traffic(source, given.site, timed.clock if timed else None)
    if pairs is None or pairs == len(flows.arrival_s):
        return flows
    source.notes.append(f"kept the first {pairs} of {len(flows.arrival_s)} flows (--pairs)")
    return flows.taken(slice(whole_number("pairs", pairs, 1, len(flows.arrival_s))))


def _paths(**files: StrPath | None) -> dict[str, StrPath]:
    paths = {kind: path for kind, path in files.items() if path is not None}
    if bool(paths.keys() & {"nodes", "movement"}) == ("gains" in paths):
        raise InputError(
            "give either nodes (--nodes) or gains (--gains); "
            "movement (--movement) goes alone or with nodes"
        )
    return paths


def _idle(arguments: Mapping[str, object], paths: Mapping[str, StrPath], cut: bool) -> list[str]:
    """Notes on the options about files that were not given. Those about movement are refused."""
    notes = []
    for name, files in _APPLIES_TO.items():
        if cut and name in _OF_TIMES:
            continue  # whatever is cut has times
        if arguments.get(name) is not None and paths.keys().isdisjoint(kinds := files.split()):
            where = f"applies only to {' or '.join(kinds)} (--{kinds[0]})"
            if kinds == ["movement"]:
                raise InputError(f"{name}: {where}")
            notes.append(f"ignored {name}, which {where}")
    return notes


def read_files(
    named: Mapping[str, Any], episodes: int = 1
) -> tuple[Given, Traffic | None, Options, list[str]]:
    """What the files hold, the options and the notes, for `import_network`'s arguments by name."""
    settings, by_channel, channels = named["settings"], named["by_channel"], named["channels"]
    arguments = {**named, **settings}
    paths = _paths(
        **{kind: named[kind] or None for kind in ("nodes", "gains")},
        **{kind: named[kind] for kind in ("movement", "traffic")},
    )
    notes = _idle(arguments, paths, episodes > 1)
    if by_channel and "gains" not in paths:
        raise InputError("by_channel: applies only to gains (--gains)")
    for name in settings.keys() - set(SETTINGS):
        raise InputError(unknown("setting", name, SETTINGS))
    options = Options(arguments, settings, episodes)
    tables, rows = (_by_file(option, named[option], [*paths]) for option in ("tables", "rows"))
    roles = {kind: _ROLES[kind] for kind in paths}
    if options.cutting and "gains" in paths:
        roles["gains"] = roles["gains"] | TIME_ROLES
    chosen, frame = _columns(named["columns"] or {}, roles), Frame()
    sources = {
        k: Source(k, path, tables.get(k), rows.get(k), chosen[k], options, frame, notes)
        for k, path in paths.items()
    }
    given = _given(sources, by_channel, notes)
    if by_channel and channels not in (_USUAL_CHANNELS, measured := len(given.channel_names)):
        raise InputError(
            f"channels: {channels} are wanted, but {measured} were measured; leave out --channels"
        )
    flows = _flows(sources, given, options.pairs) if "traffic" in paths else None
    return given, flows, options, notes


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
    given, flows, options, notes = read_files(locals())
    return Imported(Assembly(given, flows, options, notes).network(), notes)


def bound_arguments(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `import_network`, as it sees them: with its defaults, and `settings` apart."""
    bound = inspect.signature(import_network).bind(**keywords)
    bound.apply_defaults()
    return bound.arguments
