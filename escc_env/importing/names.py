"""Nodes' names: putting them in an order that does not depend on the file's, and finding them."""

import re
import unicodedata
from collections.abc import Iterable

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


def check_distinct(names: Iterable[str], lines: Iterable[int]) -> None:
    first: dict[str, int] = {}
    for name, line in zip(names, lines):
        if not name:
            raise InputError(f"line {line}: a node has no name")
        if name.casefold() in ("total", "totals", "sum", "average", "mean"):
            raise InputError(
                f"line {line}: {show(name)} looks like a summary row; delete or rename it"
            )
        if identity(name) in first:
            raise InputError(
                f"line {line}: node {show(name)} is on line {first[identity(name)]} too"
            )
        first[identity(name)] = line


def look_up(table: Table, role: str, names: Iterable[str | None]) -> list[int]:
    """The node that each row's cell names."""
    index = {identity(name): n for n, name in enumerate(names) if name is not None}
    nodes = [index.get(identity(cell), -1) for cell in table.cells(role)]
    if -1 in nodes:
        raise table.fault(nodes.index(-1), role, "no node has that name")
    return nodes
