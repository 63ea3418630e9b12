"""From users' files and options to a network."""

import contextlib
import inspect
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from pandas import DataFrame

from escc_env.files.reading import naming
from escc_env.importing import gains as gain_tables
from escc_env.importing import nodes as node_tables
from escc_env.importing import traffic as traffic_tables
from escc_env.importing.assembling import Assembly, Given
from escc_env.importing.movement import reading as movement_tables
from escc_env.importing.options import Options, Source
from escc_env.importing.plane import Plane
from escc_env.importing.times import TIME_ROLES
from escc_env.importing.traffic import Traffic
from escc_env.network import Network
from escc_env.site import Site
from escc_env.support.aliases import StrPath
from escc_env.support.errors import InputError, show, unknown, whole_number
from escc_env.support.garbage import without_garbage_collection

TableLike: TypeAlias = StrPath | DataFrame | None
_ROLES = {
    "nodes": node_tables.ROLES,
    "gains": gain_tables.ROLES | TIME_ROLES,
    "traffic": traffic_tables.ROLES,
    "movement": movement_tables.ROLES,
}
_OF_TIMES = ("time_unit", "time_format")
_APPLIES_TO = {
    **dict.fromkeys(("interval_s", "max_gap_s", "same_place_m", "ns2_commands"), "movement"),
    **dict.fromkeys(("gain_unit", "tx_power_dbm", "no_link", "ends"), "gains"),
    **dict.fromkeys(_OF_TIMES, "traffic movement"),
    **dict.fromkeys(("position_unit", "path_loss_exponent"), "nodes movement"),
    **dict.fromkeys(("rate_unit", "mean_stay_s"), "traffic"),
}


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
    plain = [role for kind in kinds for role in _ROLES[kind]]
    known = plain + [f"{kind}.{role}" for kind in kinds for role in _ROLES[kind]]
    for role in given.keys() - set(known):
        raise InputError(unknown("column role", role, dict.fromkeys(plain)))
    return {
        kind: {
            role: str(given[key]).strip()
            for role in _ROLES[kind]
            for key in (role, f"{kind}.{role}")
            if key in given
        }
        for kind in kinds
    }


@contextlib.contextmanager
def _reading(sources: Mapping[str, Source], kind: str) -> Iterator[Source]:
    """A refusal names the file, and so does its advice on a role that another file has too."""
    others = {role for other in sources.keys() - {kind} for role in _ROLES[other]}
    try:
        with naming(kind if isinstance(given := sources[kind].given, DataFrame) else given):
            yield sources[kind]
    except InputError as error:
        advice = str(error)
        for role in others & _ROLES[kind].keys():
            advice = advice.replace(f"--column {role}=", f"--column {kind}.{role}=")
        raise InputError(advice) from None


def _given(sources: Mapping[str, Source], notes: list[str]) -> Given:
    """The measured links; or the fixed nodes, those that move, or both."""
    if "gains" in sources:
        with _reading(sources, "gains") as source:
            site, channel_names, measured = gain_tables.read_gains(source)
        return Given(site, {}, channel_names, None, measured)
    movement = positions = None
    names: list[str] = []
    kinds: dict[str, list[int]] = {}
    if "movement" in sources:
        with _reading(sources, "movement") as source:
            movement = movement_tables.read_movement(source)
    if "nodes" in sources:
        with _reading(sources, "nodes") as source:
            positions, names, kinds = node_tables.read_nodes(source, fewest=1 if movement else 2)
    if movement is None:
        return Given(Site(positions_m=positions, names=names), kinds, [])
    movement = movement_tables.with_fixed_nodes(movement, positions, names, notes)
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


def _idle(arguments: Mapping[str, object], kinds: list[str], cut: bool) -> list[str]:
    """Notes on the options about files that were not given. Those about movement are refused."""
    notes = []
    for name, files in _APPLIES_TO.items():
        if cut and name in _OF_TIMES:
            continue  # whatever is cut has times
        if arguments.get(name) is not None and set(kinds).isdisjoint(about := files.split()):
            where = f"applies only to {' or '.join(about)} (--{about[0]})"
            if about == ["movement"]:
                raise InputError(f"{name}: {where}")
            notes.append(f"ignored {name}, which {where}")
    return notes


@without_garbage_collection()
def read_files(
    keywords: Mapping[str, Any], episodes: int = 1
) -> tuple[Given, Traffic | None, Options, list[str]]:
    """What the files hold, the options and the notes, for `import_network`'s keywords."""
    bound = inspect.signature(import_network).bind(**keywords)
    bound.apply_defaults()
    named = bound.arguments
    kinds = [kind for kind in _ROLES if named[kind] is not None]
    if ("nodes" in kinds or "movement" in kinds) == ("gains" in kinds):
        raise InputError(
            "give either nodes (--nodes) or gains (--gains); "
            "movement (--movement) goes alone or with nodes"
        )
    for kind in kinds:
        if not isinstance(named[kind], str | os.PathLike | DataFrame):
            raise InputError(f"{kind}: must be a path or a DataFrame, got {show(named[kind])}")
    notes, options = _idle(keywords, kinds, episodes > 1), Options(named, episodes)
    tables, rows = (_by_file(option, named[option], kinds) for option in ("tables", "rows"))
    chosen, plane = _columns(named["columns"] or {}, kinds), Plane(notes)
    sources = {
        k: Source(k, named[k], tables.get(k), rows.get(k), chosen[k], options, plane, notes)
        for k in kinds
    }
    given = _given(sources, notes)
    if named["by_channel"] and not given.channel_names:
        raise InputError("by_channel: needs gains with channels; name them: --column channel=NAME")
    if (measured := len(given.channel_names)) and options.channels not in (None, measured):
        raise InputError(
            f"channels: {options.channels} are wanted, but {measured} were measured; "
            "leave out --channels, or average over them with --column channel="
        )
    flows = _flows(sources, given, options.pairs) if "traffic" in kinds else None
    return given, flows, options, notes


def import_network(
    *,
    nodes: TableLike = None,
    gains: TableLike = None,
    traffic: TableLike = None,
    movement: TableLike = None,
    pairs: int | None = None,
    relays: int | None = None,
    channels: int | None = None,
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
    ends: str | None = None,
    position_unit: str | None = None,
    time_unit: str | None = None,
    rate_unit: str | None = None,
    time_format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **settings: Any,
) -> Imported:
    """Build a network from `nodes`, `movement` or measured `gains`, and perhaps from `traffic`.

    Each is a path or a DataFrame. `columns` maps roles to headers, or to column numbers from 1.
    `tables` and `rows` map a file's keyword to the sheet or variable to read, and to the words that
    mark the rows to read. `settings` are scenario fields for what the files leave out. The other
    keywords are the options of `escc import`. See docs/importing.md.
    """
    keywords = dict(locals())
    given, flows, options, notes = read_files(keywords.pop("settings") | keywords)
    return Imported(Assembly(given, flows, options, notes).network(), notes)
