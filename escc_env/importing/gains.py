"""Measured link strengths in dB, as a matrix or as a table of links."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from escc_env.importing.names import check_distinct, identity, look_up, natural
from escc_env.importing.numbers import Numbers, decimal_mark, read_number
from escc_env.importing.rows import DELIMITERS, Row, data_rows, looks_numeric, numeric_delimiter
from escc_env.importing.table import Role, Table, find_table
from escc_env.site import Site
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number

MAX_MEASURED_NODES = 2_048


def _end(names: str) -> Role:
    return Role(" ".join(f"{name} {name}id {name}node" for name in names.split()))


ENDS = {
    "source": _end("source src tx from sender transmitter"),
    "destination": _end("destination dst dest rx to receiver target"),
}
ROLES = ENDS | {
    "rssi": Role(
        "rssi rss meanrssi rssimean avgrssi strength signal signalstrength rxpower gain",
        {"db": 1.0, "dbm": 1.0},
    )
}
_WEAKEST_DB = -400.0


class Levels(NamedTuple):
    """How strengths become gains."""

    transmit_dbm: float
    no_link: float | None

    def gain(self, strength_dbm: float) -> float:
        """The linear gain; NaN if there is no measurement. Raises ValueError with the cause."""
        if math.isnan(strength_dbm) or strength_dbm == self.no_link:
            return math.nan
        if not _WEAKEST_DB <= strength_dbm - self.transmit_dbm < 0:
            raise ValueError(
                f"must be below the transmit power of {self.transmit_dbm:g} dBm (--tx-power-dbm), "
                f"by at most {-_WEAKEST_DB:g} dB; if it marks a missing link, say so with --no-link"
            )
        return math.pow(10, (strength_dbm - self.transmit_dbm) / 10)


def _from_links(table: Table, levels: Levels, decimal: str | None, notes: list[str]) -> Site:
    spellings: dict[str, str] = {}
    for role in ENDS:
        for n, name in enumerate(table.cells(role)):
            if not name:
                raise table.fault(n, role, "a node needs a name")
            spellings[identity(name)] = min(name, spellings.get(identity(name), name))
    names = sorted(spellings.values(), key=natural)
    whole_number("the number of nodes", len(names), 2, MAX_MEASURED_NODES)
    strengths = Numbers(table, ["rssi"], decimal).read("rssi", (-math.inf, math.inf), blanks=True)
    samples: dict[tuple[int, int], list[float]] = defaultdict(list)
    ends = (look_up(table, role, names) for role in ENDS)
    for n, (start, end, strength) in enumerate(zip(*ends, strengths.tolist())):
        try:
            if start != end and not math.isnan(gain := levels.gain(strength)):
                samples[start, end].append(gain)
        except ValueError as error:
            raise table.fault(n, "rssi", str(error)) from None
    gains = np.zeros((len(names), len(names)))
    for link, measured in samples.items():
        gains[link] = math.fsum(measured) / len(measured)
    used = sum(map(len, samples.values()))
    notes.append(f"read links: {table.summary()}")
    if used > len(samples):
        notes.append(f"averaged {used} measurements of {len(samples)} links in linear units")
    if used < len(table.rows):
        notes.append(
            f"skipped {len(table.rows) - used} rows with no strength, or from a node to itself"
        )
    return Site(gains=gains, names=names)


def _trimmed(cells: list[str], width: int) -> list[str]:
    """Without the empty cells that a trailing delimiter leaves past `width`."""
    return cells if any(cells[width:]) else cells[:width]


def _matrix_parts(text: str, delimiter: str) -> tuple[list[str] | None, list[Row], bool]:
    """The columns' names if any, the rows, and whether each row starts with its name."""
    titles, rows = data_rows(text, delimiter)
    heading = titles[-1].cells if titles else []
    if len(rows) > 2 and (not looks_numeric(rows[0].cells[0]) or len(rows[0].cells) < len(rows)):
        # Numbers as the columns' names, if they are also the names of the rows below.
        labels = {identity(row.cells[0]) for row in rows[1:]}
        if labels == set(map(identity, filter(None, rows[0].cells[-len(labels) :]))):
            heading, rows = rows[0].cells, rows[1:]
    count = len(rows)
    heading = _trimmed(heading, count + 1)
    labels = {identity(row.cells[0]) for row in rows}
    for names in (heading[1:], heading[:count]):
        if len(names) == count and labels == set(map(identity, names)):
            return names, rows, True
    labelled = not any(looks_numeric(row.cells[0]) or not row.cells[0] for row in rows[1:])
    square = len(_trimmed(rows[0].cells, count + 1)) == count + 1
    if labelled and square and len(heading) in (count, count + 1) and all(heading[1:]):
        raise InputError(
            f"line {titles[-1].line if titles else 1}: the columns' names are not the rows' names"
        )
    names = _trimmed(heading, count)
    return names if len(names) == count and all(names) and not labelled else None, rows, labelled


def _from_matrix(text: str, levels: Levels, decimal: str | None, notes: list[str]) -> Site:
    delimiter = numeric_delimiter(text)
    heading, rows, labelled = _matrix_parts(text, delimiter)
    count = len(rows)
    values = [_trimmed(row.cells[labelled:], count) for row in rows]
    for row, cells in zip(rows, values):
        if len(cells) != count:
            raise InputError(
                f"line {row.line}: has {len(cells)} values, but a matrix of {count} rows needs "
                f"{count}; for a table of links, name its columns with --column source=NAME "
                "--column destination=NAME --column rssi=NAME, or give their numbers"
            )
    whole_number("the number of nodes", count, 2, MAX_MEASURED_NODES)
    names = [row.cells[0] for row in rows] if labelled else heading or list(map(str, range(count)))
    check_distinct(names, (row.line for row in rows))
    index = {identity(name): n for n, name in enumerate(names)}
    receivers = [index[identity(name)] for name in heading or names]
    mark = decimal_mark((cell for cells in values for cell in cells), delimiter, decimal)
    gains: Array = np.zeros((count, count))
    for start, (row, cells) in enumerate(zip(rows, values)):
        for end, cell in zip(receivers, cells):
            try:
                if start != end and cell.casefold() != "-inf":
                    gains[start, end] = levels.gain(read_number(cell, mark))
            except ValueError as error:
                raise InputError(f"line {row.line}: {show(cell)}: {error}") from None
    notes.append(f"read a {count} x {count} matrix separated by {DELIMITERS[delimiter]}")
    notes.append("assumed that rows transmit and columns receive; ignored the diagonal")
    order = sorted(range(count), key=lambda n: natural(names[n]))
    return Site(gains=np.nan_to_num(gains)[np.ix_(order, order)], names=[names[n] for n in order])


def read_gains(
    text: str, chosen: Mapping[str, str], levels: Levels, decimal: str | None, notes: list[str]
) -> Site:
    table = find_table(text, ROLES, [set(ROLES)], chosen)
    if table is None and "rssi" in chosen:
        raise InputError(
            f"line 1: no header has a source, a destination and {show(chosen['rssi'])}"
        )
    if table is None:
        site = _from_matrix(text, levels, decimal, notes)
    else:
        site = _from_links(table, levels, decimal, notes)
    links = np.count_nonzero(np.asarray(site.gains))
    if not links:
        raise InputError("has no measured link")
    possible = site.n_nodes * (site.n_nodes - 1)
    notes.append(
        f"{site.n_nodes} nodes have {links} of {possible} links; a missing link is no link"
    )
    return site
