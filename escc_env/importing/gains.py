"""Measured links, as a list with a row for each measurement or as a matrix."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from escc_env.importing import cells
from escc_env.importing.cells import Cell, identity, is_missing, is_value, text, to_number
from escc_env.importing.drawing import linked
from escc_env.importing.formats import TITLE_ROWS, Sheet
from escc_env.importing.options import LINK_UNITS, TX_POWER_DBM, Source
from escc_env.importing.plane import Fault
from escc_env.importing.table import (
    Role,
    Row,
    Table,
    data_start,
    find_table,
    note_titles,
    open_sheet,
    rows_of,
    words,
)
from escc_env.importing.times import TIME_ROLES, Clock, read_moments
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, real_number, show, whole_number

_WEAKEST_DB = -400.0
_RECEIVED = ("dbm", "mw", "w")
_KINDS = {
    "rssi": r"rss|dbm|strength|signal|rx ?power|received|power m?w$",
    "loss": r"path ?loss|attenuation|\bpl\b|loss.* db\b",
    "gain": "gain",
}


def stated_power_dbm(stated: Mapping[str, Any], source: Source) -> float | None:
    """The user's transmit power, or else that in a k7 trace's JSON."""
    keys = [
        k for k in ("tx_power_dbm", "tx_power", "txpower") if stated.get(k) not in (None, "null")
    ]
    if source.options.tx_power_dbm is not None or not keys:
        return source.options.tx_power_dbm
    return real_number(f"the JSON's {keys[0]} (--tx-power-dbm)", stated[keys[0]], *TX_POWER_DBM)


def _evident_unit(values: Array, label: str, role: str, fault: Fault) -> str:
    label = " ".join(words(label))
    kind = next((kind for kind, sign in _KINDS.items() if re.search(sign, label)), role)
    positive, last = values[values > 0], label.rpartition(" ")[2]
    if len(positive) <= np.count_nonzero(values < 0):
        return "db" if kind in ("gain", "loss") else "dbm"  # a negative loss is a gain
    if kind == "rssi" and last in _RECEIVED[1:]:
        return last
    if np.median(positive) > 1 and kind in ("loss", "rssi"):
        return "loss" if kind == "loss" else "dbm"
    if np.median(positive) <= 1 and kind == "gain" and "db" not in label:
        return "linear"
    raise fault(
        int((values > 0).argmax()),
        "cannot tell what the values are; give --gain-unit loss for path loss in dB, "
        "--gain-unit linear for power gains, or --gain-unit dbm, mw or w for received powers; "
        "or name another column, as in --column rssi=NAME",
    )


def gains_of(
    values: Array,
    sent_dbm: float | Array | None,
    label: str,
    role: str,
    source: Source,
    fault: Fault,
) -> Array:
    """The linear gain for each value; NaN where there is no measurement.

    `label` is the column's header or the matrix's name, and `role` what the user said it is.
    """
    options, notes = source.options, source.notes
    values = np.where(values == options.no_link, np.nan, values)
    unit = options.gain_unit or _evident_unit(
        np.where(np.isinf(values), np.nan, values), label, role, fault
    )
    notes.append(f"took the values for {LINK_UNITS[unit]} (--gain-unit)")
    with np.errstate(all="ignore"):
        db = {"dbm": values, "db": values, "loss": -values}.get(unit, 10 * np.log10(values))
    if unit in _RECEIVED:
        if sent_dbm is None:
            raise InputError(
                f"{LINK_UNITS[unit]} need their transmit power; give --tx-power-dbm or "
                "--column tx_power=NAME, or --gain-unit db if the values are gains"
            )
        sent = np.unique(np.asarray(sent_dbm)[np.isfinite(sent_dbm)])
        span = " to ".join(f"{dbm:g}" for dbm in np.unique([*sent[:1], *sent[-1:]]))
        notes.append(f"used a transmit power of {span} dBm (--tx-power-dbm)")
        db = db + 30 * (unit == "w") - sent_dbm
    elif options.tx_power_dbm is not None:
        notes.append(f"ignored --tx-power-dbm, as {LINK_UNITS[unit]} do not depend on it")
    wrong = ~(np.isnan(values) | (db == -np.inf) | ((db >= _WEAKEST_DB) & (db < 0)))
    if not (options.gain_unit or (values > -10)[values != 0].any()):
        wrong |= values == 0  # far above all the others
    if wrong.any():
        raise fault(
            int(wrong.argmax()),
            f"is no likely link among {LINK_UNITS[unit]} (--gain-unit {unit}), which must lose 0 "
            f"to {-_WEAKEST_DB:g} dB; if it marks a missing one, give "
            f"--no-link {values[wrong.argmax()]:g}",
        )
    return values if unit == "linear" else np.where(np.isinf(values), np.nan, 10 ** (db / 10))


MAX_MEASURED_NODES = 2_048
AS_LINKS = (
    "for a list of links, name its columns with --column source=NAME --column destination=NAME "
    "--column rssi=NAME (or gain, or loss), or give their numbers"
)


def _trimmed(row: list[Cell], width: int) -> list[Cell]:
    """Without the empty cells that a trailing separator leaves past `width`."""
    return row[:width] if set(row[width:]) <= {""} else row


def _heading(above: Row, rows: list[Row]) -> list[Cell]:
    """The columns' names, if they are also the names of these rows."""
    count, labels = len(rows), {identity(row.cells[0]) for row in rows}
    for names in (above.cells[1 : count + 1], above.cells[:count]):
        if len(names) == count and labels == set(map(identity, names)):
            return names
    return []


def _parts(sheet: Sheet) -> tuple[list[Cell], list[Row], bool]:
    """The columns' names if any, the rows, and whether each row starts with its name."""
    if len(sheet.cells) > MAX_MEASURED_NODES + TITLE_ROWS:
        raise InputError(f"has too many rows for a matrix of {MAX_MEASURED_NODES:,}; {AS_LINKS}")
    start, everything = data_start(sheet), rows_of(sheet, slice(None))
    above, (first, *rest) = everything[start - 1] if start else Row(0, []), everything[start:]
    if len(rest) > 1 and (not is_value(first.cells[0]) or len(first.cells) == len(rest)):
        if heading := _heading(first, rest):  # numbers as names
            return heading, rest, True
    rows, count = [first, *rest], 1 + len(rest)
    if heading := _heading(above, rows):
        return heading, rows, True
    if labelled := not any(is_value(row.cells[0]) or row.cells[0] == "" for row in rest or rows):
        if len(above.filled) in (count, count + 1) and len(first.cells) == count + 1:
            raise InputError(
                f"{sheet.place(above.number)}: the columns' names are not the rows'; {AS_LINKS}"
            )
    return [*above.filled] if len(above.filled) == count and not labelled else [], rows, labelled


def read_matrix(sheet: Sheet, source: Source) -> Site:
    (heading, rows, labelled), notes = _parts(sheet), source.notes
    count, above = len(rows), len(sheet.cells) - len(rows)
    grid = [_trimmed(row.cells[labelled:], count) for row in rows]
    for row, its in zip(rows, grid):
        if len(its) != count:
            raise InputError(
                f"{sheet.place(row.number)}: has {len(its)} values, but a matrix of {count} rows "
                f"needs {count}; {AS_LINKS}"
            )
    whole_number("the number of nodes", count, 2, MAX_MEASURED_NODES)
    if count == 3 and all(identity(cell).isdigit() for its in grid for cell in its[:2]):
        if len({identity(grid[n][n]) for n in range(3)}) > 1:
            raise InputError(f"may be three links; give a matrix 0 along its diagonal; {AS_LINKS}")
    note_titles(sheet, above - bool(heading), notes)
    listed = [row.cells[0] for row in rows] if labelled else heading or [*map(str, range(count))]
    names, receivers = cells.numbered([*map(text, listed)], notes), np.arange(count)
    if heading and heading != listed:
        if len(index := {identity(name): n for n, name in enumerate(listed)}) < count:
            raise InputError("some nodes share a name; give the rows and the columns one order")
        receivers = np.array([index[identity(name)] for name in heading])
    table = np.array(grid, object)[:, np.argsort(receivers)]
    np.fill_diagonal(table, "")
    notes.append(f"read a {count} x {count} matrix, whose rows transmit; ignored its diagonal")

    def fault(n: int, cause: str) -> InputError:
        return InputError(f"{sheet.place(rows[n // count].number)}: {show(table.flat[n])}: {cause}")

    mark = source.options.decimal or cells.decimal_mark(table.flat, sheet.separator)
    values = cells.converted(table.ravel(), lambda cell: cells.read_number(cell, mark), fault)
    corner = text(sheet.cells.iloc[above - 1, 0]) if heading else ""
    label = f"{sheet.label} {corner * (corner not in heading)}"
    gains = gains_of(values, stated_power_dbm(sheet.stated, source), label, "", source, fault)
    order = sorted(range(count), key=lambda n: cells.natural(names[n]))
    square = np.nan_to_num(gains).reshape(count, count)
    return Site(gains=square[np.ix_(order, order)], names=[names[n] for n in order])


def _end(names: str) -> Role:
    return Role(" ".join(f"{name} {name}id {name}node" for name in names.split()))


def _value(names: str, units: str) -> Role:
    """`gains_of` reads the unit from the header's words, so none has a size here."""
    return Role(names, dict.fromkeys(units.split(), 1.0), ranked=True)


ENDS = {
    "source": _end("source src tx from sender transmitter"),
    "destination": _end("destination dst dest rx to receiver target"),
}
_VALUES = {
    "gain": _value("gain pathgain channelgain linkgain powergain lineargain", "db dbm linear lin"),
    "loss": _value("pathloss pl attenuation loss", "db"),
    "rssi": _value(
        "rssi rss meanrssi rssimean avgrssi strength signal signalstrength rxpower receivedpower",
        "db dbm mw w",
    ),
}
"""The first that a table has is read."""
_OTHERS = {
    "tx_power": Role("txpower transmitpower ptx", {"dbm": 0.0, "mw": 1.0, "w": 1e3}),
    "channel": Role(
        "channel chan ch channelid channelno channelnumber channelindex "
        "frequency freq centerfrequency centrefrequency carrierfrequency carrier band",
        dict.fromkeys(("hz", "khz", "mhz", "ghz"), 1.0),
        ranked=True,
    ),
}
ROLES = ENDS | _VALUES | _OTHERS


class Measurements(NamedTuple):
    links: Array
    """Each one's place in a flat table of `shape`: source, destination and perhaps channel."""
    gains: Array
    shape: tuple[int, ...]
    time_s: Array = np.zeros(0)
    """Counted from the first, if they have times."""
    clock: Clock = Clock()

    def means(self, rows: Array, notes: list[str]) -> Array:
        links, gains, size = self.links[rows], self.gains[rows], math.prod(self.shape)
        order, counts = np.argsort(gains), np.bincount(links, minlength=size)  # in any file's order
        if len(links) > (measured := np.count_nonzero(counts)):
            notes.append(f"averaged {len(links)} measurements of {measured} links in linear units")
        if not rows.all() and (missing := len(np.unique(self.links)) - measured):
            notes.append(f"{missing} links were measured only at other times; they are no links")
        return np.reshape(
            np.bincount(links[order], gains[order], size) / counts.clip(1), self.shape
        )


def _ends(table: Table) -> tuple[list[str], Array, Array]:
    """The nodes' names, and each row's source and destination."""
    given, said = [end for end in ENDS if end in table.columns], table.options.ends
    if len(given) == 1:
        (lacking,) = ENDS.keys() - given
        if table.unused and lacking not in table.source.chosen:
            raise InputError(
                f"{table.header_place}: no column is known to name the {lacking}; say which with "
                f"--column {lacking}=NAME, or give --column {lacking}= if all rows have the same"
            )
        table.notes.append(f"took every row for the same {lacking}, as no column names one")
        names = table.names(given)
        ends = [table.nodes(given[0], names), np.full(len(table), len(names))]
        return [*names, f"the {lacking}"], ends[lacking == "source"], ends[lacking != "source"]
    if said == "apart":
        senders, hearers = (table.names([end]) for end in ENDS)
        names = [
            f"{table.columns[e].header} {n}"
            for e, its in zip(ENDS, (senders, hearers))
            for n in its
        ]
        return (
            names,
            table.nodes("source", senders),
            len(senders) + table.nodes("destination", hearers),
        )
    names = table.names(given)
    starts, stops = (table.nodes(end, names) for end in ENDS)
    table.check(
        (starts == stops) & (said != "same"),
        "destination",
        "is also the row's source; give --ends apart if the two columns number different nodes, "
        "as cells and users, or --ends same to skip such rows",
    )
    return names, starts, stops


def _channels(table: Table) -> tuple[list[str], Array]:
    """The channels' names in rising order, and each row's channel."""
    cause = "a measurement needs a channel; give --column channel= to average over them all"
    table.check(table.each("channel", is_missing), "channel", cause)
    mark = table.mark(["channel"]) or "."
    if table.each("channel", lambda cell: to_number(cell, mark) is not None).any():
        values, rows = np.unique(table.numbers("channel", mark), return_inverse=True)
        names = [f"{value:.15g}" for value in values]
    else:
        rows = table.nodes("channel", names := table.names(["channel"]))
    whole_number("the number of channels (--column channel=)", len(names), 1, limits.MAX_CHANNELS)
    return names, rows


def _sent_dbm(table: Table, mark: str) -> float | Array | None:
    if "tx_power" not in table.columns:
        return stated_power_dbm(table.sheet.stated, table.source)
    sent = table.numbers("tx_power", mark)
    if milliwatts := table.columns["tx_power"].scale:
        sent = 10 * np.log10((sent * milliwatts).clip(1e-300))
    table.check(~(abs(sent) <= TX_POWER_DBM[1]), "tx_power", "must be a power (--column tx_power=)")
    if (given := table.options.tx_power_dbm) is not None:
        cause = "disagrees with --tx-power-dbm; leave that out, or give --column tx_power="
        table.check(abs(sent - given) > 0.01, "tx_power", cause)
    return sent


def _from_list(table: Table, role: str) -> tuple[list[str], list[str], Measurements]:
    """The names of the nodes and of the channels, and what was measured."""
    source, mark = table.source, table.mark([role, "tx_power"])
    table.refuse_other_rows("", "noise snr sinr lqi prr pdr node")
    table.refuse_near_misses(["channel"], r"\b(ch|chan|channel|freq|frequency)\b(?! gain)")
    if "channel" in table.columns and table.each("channel", is_missing).all():
        del table.columns["channel"]
    table.note_columns()
    # k7 leaves an end or the channel blank, for a mean over all of them.
    for axis in [
        axis for axis in (*ENDS, "channel") if table.sheet.stated and axis in table.columns
    ]:
        table.skip(table.cells(axis) == "", f"rows without a {axis}")
    names, starts, stops = _ends(table)
    whole_number("the number of nodes", len(names), 2, MAX_MEASURED_NODES)
    used = ~np.isnan(table.numbers(role, mark)) & (starts != stops)
    table.skip(~used, "rows with no value, or from a node to itself")
    gains = gains_of(
        table.numbers(role, mark),
        _sent_dbm(table, mark),
        table.columns[role].header,
        role if source.chosen.get(role) else "",
        source,
        lambda n, cause: table.fault(n, role, cause),
    )
    channels, on = _channels(table) if "channel" in table.columns else ([], np.zeros(1, np.int64))
    shape = (len(names), len(names), *([len(channels)] if channels else []))
    limits.check_memory(f"{len(names)} nodes' gains by channel", 8 * math.prod(shape))
    links = (starts[used] * len(names) + stops[used]) * max(len(channels), 1) + on
    table.skip(unheard := np.isnan(gains), "rows that mark a missing link")
    found = Measurements(links[~unheard], gains[~unheard], shape)
    if "time" not in table.columns:
        return names, channels, found
    (time_s,), clock = read_moments(table, ["time"], table.mark(["time"]))
    clock = clock._replace(zero_s=clock.zero_s + time_s.min())
    return names, channels, found._replace(time_s=(time_s - time_s.min()).round(9), clock=clock)


def read_gains(source: Source) -> tuple[Site, list[str], Measurements | None]:
    """The site, its channels' names if the gains are by channel, and measurements with times."""
    sheet, notes = open_sheet(source), source.notes
    if len(named := [role for role in _VALUES if source.chosen.get(role)]) > 1:
        raise InputError(f"--column: give {named[0]} or {named[1]}, not both")
    for role in named or _VALUES:
        roles = (
            ENDS | {role: _VALUES[role]} | _OTHERS | (TIME_ROLES if source.options.cutting else {})
        )
        if (table := find_table(sheet, source, roles, [{end, role} for end in ENDS])) is not None:
            names, channels, found = _from_list(table, role)
            site = Site(gains=found.means(np.ones(len(found.links), np.bool_), notes), names=names)
            break
    else:
        if any(source.chosen.values()):
            raise InputError(f"no header has the columns that were named; {AS_LINKS}")
        site, channels, found = read_matrix(sheet, source), [], None
    if not (links := np.count_nonzero(linked(site))):
        raise InputError("has no measured link")
    nodes = site.n_nodes
    notes.append(
        f"{nodes} nodes have {links} of {nodes * (nodes - 1)} links; the rest are no links"
    )
    if (count := sheet.stated.get("node_count", nodes)) != nodes:
        notes.append(f"the JSON counts {show(count)} nodes, but the rows name {nodes}")
    if channels and (holes := links * len(channels) - np.count_nonzero(np.asarray(site.gains))):
        notes.append(f"{holes} times a link was not measured on a channel; it is no link there")
    return site, channels, found if found and len(found.time_s) else None
