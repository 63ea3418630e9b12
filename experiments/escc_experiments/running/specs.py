"""Policies and values as they are written in a command: `grc,lookahead(effort=4)`."""

import os
import re
from collections.abc import Iterable
from typing import Any

from escc_env import InputError
from escc_env.support.errors import show

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def value_of(text: str) -> Any:
    if listed := re.fullmatch(r"\s*\[([^][]+)\]\s*", text):
        values = tuple(map(value_of, listed[1].split(",")))
        if all(type(value) in (int, float) for value in values):
            return values
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.strip().lower(), text.strip())


def split_assignments(option: str, items: Iterable[str] | None) -> dict[str, str]:
    assignments: dict[str, str] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or name.strip() in assignments:
            raise InputError(f"{option}: takes NAME=VALUE, once for each name; got {show(item)}")
        assignments[name.strip()] = value
    return assignments


def split_specs(text: str) -> list[str]:
    """At the commas that are not between brackets."""
    return [spec.strip() for spec in re.split(r",(?![^(]*\))", text)]


def split_values(text: str) -> list[str]:
    """At the commas that are not within a list, such as [0,3]."""
    return re.split(r",(?![^\[]*\])", text)


def has_options(spec: str) -> bool:
    """Whether it is a word and then brackets, and no file's path."""
    return re.fullmatch(r"[\w-]+ *\([^)]*\)?", spec) is not None and not os.path.exists(spec)


def name_of(spec: str) -> str:
    return spec.partition("(")[0].strip()


def options_of(spec: str) -> dict[str, Any]:
    """The values in `name(option=value, ...)`. Text may be in quotes, and need not be."""
    _, opened, rest = spec.partition("(")
    if opened and not rest.endswith(")"):
        raise InputError(f"policy {show(spec)}: must end in ')', as in lookahead(effort=4)")
    items = [item for item in rest[:-1].split(",") if item.strip()]
    given = split_assignments(f"policy {show(spec)}", items)
    return {option: value_of(text.strip().strip("'\"")) for option, text in given.items()}
