"""Measured links, as a table with a row for each or as a matrix."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from escc_env.importing import channels, k7
from escc_env.importing.formats.opening import open_sheet
from escc_env.importing.levels import Clues, Levels, read_level
from escc_env.importing.matrix import MAX_MEASURED_NODES, read_matrix
from escc_env.importing.measurements import Measurements, averaged
from escc_env.importing.names import look_up, spellings
from escc_env.importing.numbers import Numbers, converted
from escc_env.importing.roles import linked
from escc_env.importing.sheet import Sheet
from escc_env.importing.source import Source
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table
from escc_env.importing.times import TIME_ROLES, read_moments
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number


def _end(names: str) -> Role:
    return Role(" ".join(f"{name} {name}id {name}node" for name in names.split()))


ENDS = {
    "source": _end("source src tx from sender transmitter"),
    "destination": _end("destination dst dest rx to receiver target"),
}
# `Levels` reads the unit from the header's words, so none has a size here.
_VALUES = {
    "rssi": Role(
        "rssi rss meanrssi rssimean avgrssi strength signal signalstrength rxpower receivedpower",
        dict.fromkeys(("db", "dbm", "mw", "w"), 1.0),
        "^received|w$",
    ),
    "gain": Role(
        "gain pathgain channelgain linkgain powergain lineargain",
        dict.fromkeys(("db", "dbm", "linear", "lin"), 1.0),
        "^(?!gain(in)?(dbm?)?$)",
    ),
    "loss": Role("loss pathloss pl attenuation", {"db": 1.0}),
}
ROLES = ENDS | _VALUES | {"channel": channels.ROLE}


class Links(NamedTuple):
    site: Site
    channel_names: list[str]
    """Only if the gains are by channel."""
    measured: Measurements | None = None


def _names(table: Table, values: Array) -> list[str]:
    names = spellings(table, ENDS)
    starts, ends = (table.cells(role) for role in ENDS)
    mentions = Counter(starts + ends)
    for n in np.flatnonzero(np.isnan(values)).tolist():
        if mentions[starts[n]] == mentions[ends[n]] == 1 and len(table.rows[n].filled) == 2:
            cause = (
                "this row has no value and names no other row's node; delete it if it is no link"
            )
            raise table.fault(n, "source", cause)
    whole_number("the number of nodes", len(names), 2, MAX_MEASURED_NODES)
    return names


def _clues(sheet: Sheet, table: Table, role: str, named: bool) -> Clues:
    # A header says more than the titles do, and without one a first cell may be a tag.
    opening = "" if table.header.cells else f"{sheet.opening} {table.rows[0].cells[0]}"
    return Clues(table.columns[role].header, opening, role if named else "", table.faults(role))


def _from_links(table: Table, role: str, clues: Clues, levels: Levels) -> Links:
    refuse_strays(table, ENDS)
    table.notes.append(f"read links: {table.summary()}")
    mark = Numbers(table, [role]).mark
    values = converted(lambda cell: read_level(cell, mark), table.cells(role), clues.fault)
    names = _names(table, values)
    starts, ends = (look_up(table, end, names) for end in ENDS)
    gains = levels.gains(np.where(np.equal(starts, ends), np.nan, values), clues, table.notes)
    labels: list[str] = []
    links = np.c_[starts, ends]
    shape: tuple[int, ...] = (len(names), len(names))
    if "channel" in table.columns:
        labels, on = channels.read_channels(table)
        links, shape = np.c_[links, on], (*shape, len(labels))
        limits.check_memory(f"{len(names)} nodes' gains by channel", 8 * math.prod(shape))
    else:
        channels.note_unused(table)
    site = Site(gains=averaged(links, gains, shape, table.notes), names=names)
    if "time" not in table.columns:
        return Links(site, labels)
    (time_s,), clock = read_moments(Numbers(table, ["time"]), ["time"])
    clock = clock._replace(zero_s=clock.zero_s + time_s.min(), whose="links'")
    time_s = (time_s - time_s.min()).round(9)
    return Links(site, labels, Measurements(links, gains, shape, time_s, clock))


def read_gains(source: Source, by_channel: bool) -> Links:
    sheet, chosen, options, notes = open_sheet(source), source.chosen, source.options, source.notes
    if chosen.get("channel") and not by_channel:
        raise InputError("--column channel: needs --by-channel")
    named = [role for role in _VALUES if chosen.get(role)]
    if len(named) > 1:
        raise InputError(f"--column: give {named[0]} or {named[1]}, not both")
    levels = Levels(options.tx_power_dbm, options.no_link, options.gain_unit)
    levels = k7.with_stated_power(levels, sheet.stated, notes)
    for role in named or _VALUES:
        roles = ENDS | {role: _VALUES[role]} | ({"channel": channels.ROLE} if by_channel else {})
        timed = roles | (TIME_ROLES if options.cutting else {})
        if table := find_table(sheet, source, timed, [set(roles)]):
            if sheet.stated:  # k7 leaves an end blank for a mean over all neighbours
                ended = list(map(all, zip(*map(table.cells, ENDS))))
                table.keep(ended, "without a source or a destination")
            clues = _clues(sheet, table, role, bool(named))
            site, labels, measured = _from_links(table, role, clues, levels)
            break
    else:
        if by_channel:
            raise InputError(
                "--by-channel needs a list of links with a source, a destination, a value and a "
                "channel or frequency; name a column as in --column channel=NAME, or by its number"
            )
        if named:
            raise InputError(
                f"no header has a source, a destination and {show(chosen[named[0]])}; name the "
                "ends with --column source=NAME --column destination=NAME, or give their numbers"
            )
        site, labels, measured = Links(read_matrix(sheet, source, levels), [])
    links = np.count_nonzero(linked(site))
    if not links:
        raise InputError("has no measured link")
    possible = site.n_nodes * (site.n_nodes - 1)
    notes.append(
        f"{site.n_nodes} nodes have {links} of {possible} links; a missing link is no link"
    )
    k7.note_shortfalls(sheet.stated, site.n_nodes, len(labels), notes)
    if labels and (holes := links * len(labels) - np.count_nonzero(np.asarray(site.gains))):
        notes.append(f"{holes} times a link was not measured on a channel; it is no link there")
    return Links(site, labels, measured)
