"""The channels that a table's measurements were taken on."""

import re

import numpy as np

from escc_env.importing.names import look_up, spellings
from escc_env.importing.numbers import MISSING, Numbers, to_number
from escc_env.importing.table import Role, Table, words
from escc_env.support import limits
from escc_env.support.errors import show, whole_number

ROLE = Role(
    "channel chan ch channelid channelno channelnumber channelindex "
    "frequency freq centerfrequency centrefrequency carrierfrequency carrier band",
    dict.fromkeys(("hz", "khz", "mhz", "ghz"), 1.0),
)
_HINT = re.compile(r"\b(ch|chan|channel|freq|frequency)\b")


def read_channels(table: Table) -> tuple[list[str], list[int]]:
    """The channels' names in order, and each row's channel."""
    cells = table.cells("channel")
    for n, cell in enumerate(cells):
        if cell.casefold() in MISSING:
            cause = "a measurement needs a channel; leave out --by-channel to pool them all"
            raise table.fault(n, "channel", cause)
    mark = Numbers(table, ["channel"]).mark or "."
    numbers = [to_number(cell, mark) for cell in cells]
    if None in numbers:
        if any(number is not None for number in numbers):
            raise table.fault(numbers.index(None), "channel", "must be a number, as others are")
        names = spellings(table, ["channel"])
        rows = look_up(table, "channel", names)
    else:
        values, found = np.unique(np.array(numbers), return_inverse=True)
        names, rows = [f"{value:.15g}" for value in values], found.tolist()
    whole_number("the number of channels", len(names), 1, limits.MAX_CHANNELS)
    return names, rows


def note_unused(table: Table) -> None:
    for n, header in enumerate(table.header.cells):
        hinted = header in table.unused and _HINT.search(" ".join(words(header)))
        if hinted and any(row.at(n) for row in table.rows):
            table.notes.append(f"pooled the measurements of every {show(header)} (--by-channel)")
