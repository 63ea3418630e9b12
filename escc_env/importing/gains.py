"""Measured links, as a list with a row for each measurement or as a matrix."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.importing.cells import is_missing, to_number
from escc_env.importing.drawing import linked
from escc_env.importing.link_values import gains_of, stated_power_dbm
from escc_env.importing.matrix import AS_LINKS, MAX_MEASURED_NODES, read_matrix
from escc_env.importing.options import TX_POWER_DBM, Source
from escc_env.importing.table import Role, Table, find_table, open_sheet
from escc_env.importing.times import TIME_ROLES, Clock, read_moments
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number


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
