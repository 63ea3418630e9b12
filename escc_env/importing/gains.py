"""Measured links, as a table with a row for each or as a matrix."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from escc_env.importing.levels import Clues, Levels, read_level
from escc_env.importing.matrix import MAX_MEASURED_NODES, read_matrix
from escc_env.importing.names import identity, look_up, natural
from escc_env.importing.numbers import decimal_mark
from escc_env.importing.sheet import Sheet
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table
from escc_env.site import Site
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
    ),
    "gain": Role(
        "gain pathgain channelgain linkgain powergain lineargain",
        dict.fromkeys(("db", "dbm", "linear", "lin"), 1.0),
    ),
    "loss": Role("loss pathloss pl attenuation", {"db": 1.0}),
}
ROLES = ENDS | _VALUES


def _values(table: Table, role: str, decimal: str | None) -> Array:
    cells = table.cells(role)
    mark, values = decimal_mark(cells, table.delimiter, decimal), []
    for n, cell in enumerate(cells):
        try:
            values.append(read_level(cell, mark))
        except ValueError as error:
            raise table.fault(n, role, str(error)) from None
    return np.array(values)


def _names(table: Table, values: Array) -> list[str]:
    spellings: dict[str, str] = {}
    for role in ENDS:
        for n, name in enumerate(table.cells(role)):
            if not name:
                raise table.fault(n, role, "a node needs a name")
            spellings[identity(name)] = min(name, spellings.get(identity(name), name))
    starts, ends = (table.cells(role) for role in ENDS)
    mentions = Counter(starts + ends)
    for n in np.flatnonzero(np.isnan(values)).tolist():
        if mentions[starts[n]] == mentions[ends[n]] == 1 and len(table.rows[n].filled) == 2:
            cause = (
                "this row has no value and names no other row's node; delete it if it is no link"
            )
            raise table.fault(n, "source", cause)
    whole_number("the number of nodes", len(spellings), 2, MAX_MEASURED_NODES)
    return sorted(spellings.values(), key=natural)


def _clues(sheet: Sheet, table: Table, role: str, named: bool) -> Clues:
    # A header says more than the titles do, and without one a first cell may be a tag.
    opening = "" if table.header.cells else f"{sheet.opening} {table.rows[0].cells[0]}"
    return Clues(
        table.columns[role].header,
        opening,
        role if named else "",
        lambda n, cause: table.fault(n, role, cause),
    )


def _from_links(
    table: Table, role: str, clues: Clues, levels: Levels, decimal: str | None, notes: list[str]
) -> Site:
    refuse_strays(table, "gains", ENDS)
    notes.append(f"read links: {table.summary()}")
    values = _values(table, role, decimal)
    names = _names(table, values)
    starts, ends = (look_up(table, end, names) for end in ENDS)
    levels = levels.settled(np.where(np.equal(starts, ends), np.nan, values), clues, notes)
    samples: dict[tuple[int, int], list[float]] = defaultdict(list)
    for n, (start, end, value) in enumerate(zip(starts, ends, values.tolist())):
        try:
            if start != end and not math.isnan(gain := levels.gain(value)):
                samples[start, end].append(gain)
        except ValueError as error:
            raise table.fault(n, role, str(error)) from None
    gains = np.zeros((len(names), len(names)))
    for link, measured in samples.items():
        gains[link] = math.fsum(measured) / len(measured)
    used = sum(map(len, samples.values()))
    if used > len(samples):
        notes.append(f"averaged {used} measurements of {len(samples)} links in linear units")
    if used < len(table.rows):
        notes.append(
            f"skipped {len(table.rows) - used} rows with no strength, or from a node to itself"
        )
    return Site(gains=gains, names=names)


def read_gains(
    sheet: Sheet, chosen: Mapping[str, str], levels: Levels, decimal: str | None, notes: list[str]
) -> Site:
    named = [role for role in _VALUES if chosen.get(role)]
    if len(named) > 1:
        raise InputError(f"--column: give {named[0]} or {named[1]}, not both")
    for role in named or _VALUES:
        roles = ENDS | {role: _VALUES[role]}
        if table := find_table(sheet, roles, [set(roles)], chosen, notes):
            clues = _clues(sheet, table, role, bool(named))
            site = _from_links(table, role, clues, levels, decimal, notes)
            break
    else:
        if named:
            raise InputError(
                f"no header has a source, a destination and {show(chosen[named[0]])}; name the "
                "ends with --column source=NAME --column destination=NAME, or give their numbers"
            )
        site = read_matrix(sheet, levels, decimal, notes)
    links = np.count_nonzero(np.asarray(site.gains))
    if not links:
        raise InputError("has no measured link")
    possible = site.n_nodes * (site.n_nodes - 1)
    notes.append(
        f"{site.n_nodes} nodes have {links} of {possible} links; a missing link is no link"
    )
    return site
