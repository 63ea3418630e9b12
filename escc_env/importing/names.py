"""Nodes' names: putting them in an order that does not depend on the file's, and finding them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from escc_env.importing.rows import Row
from escc_env.importing.strays import refuse_summary
from escc_env.importing.table import Table
from escc_env.support.errors import InputError, show


def natural(name: str) -> list[tuple[int, str]]:
    """A sort key that ignores letter case and puts 9 before 10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [(len(part) if n % 2 else 0, part) for n, part in enumerate(parts)]


def identity(name: str) -> str:
    """Names are the same node if they differ only in case, or as 7, 07 and 7.0 do."""
    whole = re.fullmatch(r"0*(\d+?)(?:[.,]0+)?", name) if len(name) < 40 else None
    return whole[1] if whole else unicodedata.normalize("NFKC", name).casefold()


def numbered(names: Sequence[str], notes: list[str]) -> list[str]:
    """With (1), (2) and so on after the names that repeat or are blank."""
    counts = Counter(map(identity, names))
    last: Counter[str] = Counter()
    distinct = []
    for name in names:
        key, new = identity(name), name
        while (counts[key] > 1 or not name) and identity(new) in counts:
            last[key] += 1
            new = f"{name or 'unnamed'} ({last[key]})"
        distinct.append(new)
    if changed := [new for name, new in zip(names, distinct) if new != name]:
        notes.append(
            f"kept {len(changed)} nodes with repeated or blank names apart, as {show(changed[0])}"
        )
    return distinct


def check_distinct(names: Iterable[str], rows: Iterable[Row], remedy: str) -> None:
    first: dict[str, Row] = {}
    for name, row in zip(names, rows):
        if not name:
            raise InputError(f"{row.place}: a node has no name; {remedy}")
        refuse_summary(row, name)
        if (earlier := first.get(identity(name))) is not None:
            raise InputError(f"{row.place}: node {show(name)} is on {earlier.place} too; {remedy}")
        first[identity(name)] = row


def spellings(table: Table, roles: Iterable[str]) -> list[str]:
    """One spelling of each name in these columns, in order."""
    found: dict[str, str] = {}
    for role in roles:
        cells = table.cells(role)
        if "" in cells:
            raise table.fault(cells.index(""), role, "a node needs a name")
        for name in dict.fromkeys(cells):
            found[identity(name)] = min(name, found.get(identity(name), name))
    return sorted(found.values(), key=natural)


def look_up(table: Table, role: str, names: Sequence[str | None]) -> list[int]:
    """The node that each row's cell names."""
    index = {identity(name): n for n, name in enumerate(names) if name is not None}
    exact = {name: n for n, name in enumerate(names)}
    nodes = [exact[c] if c in exact else index.get(identity(c), -1) for c in table.cells(role)]
    if -1 in nodes:
        n = nodes.index(-1)
        if identity(f"{table.cells(role)[n]} (2)") in index:
            cause = "several nodes have that name; tell them apart with --column name=NAME"
            raise table.fault(n, role, cause)
        raise table.fault(n, role, "no node has that name")
    return nodes
