"""Which of the names that a user sets are for their own function of episodes."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from escc_env.scenario import DECLARED, DRAWING
from escc_env.support.errors import InputError, unknown

_APPLYING = [field for field in DECLARED if field not in DRAWING]


def keywords_among(names: Iterable[str], draw: Callable[..., Any]) -> set[str]:
    """Those that the function names. With `**keywords`, also all that no field applies to."""
    try:
        parameters = list(inspect.signature(draw).parameters.values())
    except (TypeError, ValueError):
        return set()
    named = [p.name for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    title, found = getattr(draw, "__name__", "the function"), set()
    for name in sorted(names):
        if name in named or (takes_any and name not in _APPLYING):
            found.add(name)
        elif name not in DECLARED and named:
            raise InputError(unknown(f"field, or keyword of {title},", name, named + _APPLYING))
    return found
