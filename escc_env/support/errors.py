"""The errors that bad input and missing extras raise, and the wording of their messages."""

import difflib
import numbers
import re
import reprlib
import traceback
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec

from pydantic import ValidationError


class InputError(ValueError):
    """A scenario, file, action or option is wrong. The message names it and the cause."""


class NetworkFunctionError(InputError):
    """The user's function gave no fitting network for a seed. No policy is to blame for that."""


def show(value: object) -> str:
    """A user's value, short and free of control characters."""
    try:
        return reprlib.Repr.repr(_SHORT, value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"


_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60


def printable(text: str) -> str:
    """Text with its control characters spelled out, safe for a terminal or a plot."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def describe_error(error: BaseException) -> str:
    """An error of the user's code on one line, with where it was raised."""
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1, cutoff=0.65)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(choices)}"
    return f"unknown {kind} {show(name)}; {hint}"


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Check an integer argument."""
    if type(value) is int or (isinstance(value, numbers.Integral) and not isinstance(value, bool)):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise InputError(f"{name}: must be a whole number {bounds}, got {show(value)}")


def real_number(name: str, value: object, low: float, high: float) -> float:
    """Check a real argument. NaN is never in range."""
    if type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool)):
        number: float = value  # type: ignore[assignment]
        if low <= number <= high:
            return float(number)
    raise InputError(f"{name}: must be a number from {low:g} to {high:g}, got {show(value)}")


def explain(error: ValidationError, fields_at: Callable[[Sequence[object]], Iterable[str]]) -> str:
    """The first fault that pydantic found, on one line. `fields_at` lists an object's fields."""
    faults = error.errors(include_url=False)
    # A misspelt field is also a missing one, and the misspelling is the better clue.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    location = fault["loc"]
    if fault["type"] == "extra_forbidden":
        location, cause = location[:-1], unknown("field", location[-1], fields_at(location[:-1]))
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "is required"
    elif fault["type"] == "bool_type":
        cause = f"must be true or false, got {show(fault['input'])}"
    elif fault["type"] == "literal_error":
        cause = unknown("value", fault["input"], re.findall("'(.*?)'", fault["ctx"]["expected"]))
    else:
        message = fault["msg"].replace("Input should", "must")
        cause = f"{message[0].lower()}{message[1:]}, got {show(fault['input'])}"
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{printable(path.lstrip('.'))}: {cause}" if path else cause


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(extra: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"this needs the [{extra}] extra ({module} is missing); "
                f'in a checkout of escc-env, run: pip install ".[{extra}]"'
            )
