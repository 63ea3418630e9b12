"""Rows of another kind among a table's data: totals, noise floors, links among nodes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

from escc_env.importing.rows import Row
from escc_env.importing.table import Table
from escc_env.support.errors import InputError, show

_SUMMARIES = ("total", "totals", "sum", "average", "mean")
_MEASUREMENT = re.compile(r"[-\u2212]\d.*|\d*[.,]\d*[1-9]\d*")
_LEVEL = re.compile(r"[-\u2212](?!1$)\d+(?:[.,]\d+)?")
_TAG_HEADER = re.compile(r"type|kind|record|event|metric|action|quantity", re.IGNORECASE)
_UNLIKE = {
    "nodes": ("node nodes", "link links edge edges arc wall obstacle flow"),
    "movement": ("node nodes move position", "link links edge edges flow"),
    "gains": ("", "noise snr sinr lqi prr pdr node"),
    "traffic": (
        "arrival arrive start begin join connect flow",
        "departure depart stop end leave disconnect node link",
    ),
}
"""A word of the first list, or any if that is empty, beside one of the second marks two kinds."""


def _tags(table: Table, index: int) -> dict[str, list[int]]:
    """The rows under each word, if a column holds a few words and nothing else."""
    groups = defaultdict(list)
    for n, row in enumerate(table.rows):
        word = row.at(index).casefold()
        groups[word].append(n)
        if len(groups) > 12 or not word[:1].isalpha():
            return {}
    return groups


def _check_tags(table: Table, index: int, names: list[list[str]]) -> None:
    kind, groups = table.source.kind, _tags(table, index)
    if len(groups) < 2:
        return
    own, foreign = (set(words.split()) for words in _UNLIKE[kind])
    odd = foreign & groups.keys() if not own or own & groups.keys() else set()
    for cells in names:
        measured = {
            word: {_MEASUREMENT.fullmatch(cells[n]) is not None for n in members}
            for word, members in groups.items()
        }
        if not table.header.cells and {False} in measured.values():
            odd |= {word for word in groups if measured[word] == {True}}
    if odd and (usual := [word for word in groups if word not in odd]):
        row = table.rows[min(groups[word][0] for word in odd)]
        raise InputError(
            f"{row.place}: {show(row.cells[index])} marks another kind of row than "
            f"{show(usual[0])}; list the kinds to read, as in --rows {kind}={show(usual[0])}, "
            f"or keep them all with --rows {kind}={','.join(groups)!r}"
        )


def refuse_summary(row: Row, name: str) -> None:
    if name.casefold() in _SUMMARIES:
        raise InputError(f"{row.place}: {show(name)} looks like a summary row; delete or rename it")


def refuse_strays(table: Table, name_roles: Collection[str]) -> None:
    """Stop at a row that would be read as a node, link or flow, and shows that it is none."""
    firsts = Counter(row.filled[0].casefold() for row in table.rows)
    for row in table.rows[1:]:
        if firsts[row.filled[0].casefold()] == 1:
            refuse_summary(row, row.filled[0])
    if table.source.rows is not None:
        return
    roles = [role for role in name_roles if role in table.columns]
    names = [table.cells(role) for role in roles]
    headers = table.header.cells or ["kind"] * min(len(table.rows[0].cells), 8)
    for index, header in enumerate(headers):
        if index not in table.used and (index == 0 or _TAG_HEADER.search(header)):
            _check_tags(table, index, names)
    for role, cells in zip(roles, names) if table.source.kind == "gains" else ():
        levels = [n for n, cell in enumerate(cells) if _LEVEL.fullmatch(cell)]
        if levels and not any(any(map(_LEVEL.fullmatch, c)) for c in names if c is not cells):
            cause = "looks like a level in dB, not a node; check --column, or delete or rename it"
            raise table.fault(levels[0], role, cause)
