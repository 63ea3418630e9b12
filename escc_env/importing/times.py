"""Columns of times: seconds, clock times or timestamps."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from escc_env.importing.numbers import MISSING, Numbers, converted, to_number
from escc_env.importing.table import Role, Table
from escc_env.importing.units import SECONDS
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)")
_STAMP = re.compile(
    r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4}),?[ T]+"
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)?",
    re.IGNORECASE,
)
_SINCE_1970_S = 1e8
_STARTS = ("arrival", "time")
"""The roles that may not be blank."""
TIME_ROLES = {
    "time": Role("t time timestamp datetime simtime timesteptime", SECONDS),
    "date": Role("date day"),
}
"""When a row was recorded."""


class Clock(NamedTuple):
    """How a file tells the time, and what it shows at the time that was read as 0."""

    kind: str = "seconds"
    zero_s: float = 0.0
    whose: str = "movement's"

    def ahead_of(self, other: "Clock") -> float:
        """What to add to this file's times to put them on the other's clock."""
        if self.kind != other.kind:
            raise InputError(
                f"its times are {self.kind}, and the {other.whose} are {other.kind}; "
                "write both in one way"
            )
        return self.zero_s - other.zero_s


def _clock_of(first: datetime) -> Clock:
    if first.tzinfo is None:
        return Clock("dates without a time zone", first.replace(tzinfo=UTC).timestamp())
    return Clock("dates with a time zone", first.timestamp())


def _clock_seconds(cell: str, may_be_blank: bool) -> float:
    if may_be_blank and cell.casefold() in MISSING:
        return np.nan
    if (parts := _CLOCK.fullmatch(cell)) is None:
        raise ValueError("must be a number, or h:mm:ss")
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3].replace(",", "."))


def _local_stamp(cell: str, day_first: bool) -> datetime:
    if (parts := _STAMP.fullmatch(cell)) is None:
        return datetime.fromisoformat(re.sub(r" ?(UTC|z)$", "Z", cell))
    a, mark, b, c, hour, minute, second, fraction, half = parts.groups()
    year, month, day = (
        (a, b, c) if len(a) == 4 else (c, b, a) if day_first or mark == "." else (c, a, b)
    )
    if len(year) != 4:
        raise ValueError(cell)
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    micro = int((fraction or "").ljust(6, "0")[:6])
    return datetime(int(year), int(month), int(day), hours, int(minute), int(second or 0), micro)


def _stamps(
    table: Table, roles: list[str], parse: Callable[[str], datetime]
) -> tuple[Array, Clock]:
    """Seconds since the first row's start, `[role, row]`; NaN where blank."""
    seconds, first = np.full((len(roles), len(table.rows)), np.nan), None
    for r, role in enumerate(roles):
        for n, cell in enumerate(table.cells(role)):
            if role not in _STARTS and cell.casefold() in MISSING:
                continue
            try:
                stamp = parse(cell)
            except (ValueError, re.error):
                cause = "must be seconds, or a time like 2024-01-31 12:00:00 (see --time-format)"
                raise table.fault(n, role, cause) from None
            first = first or stamp
            if (stamp.tzinfo is None) != (first.tzinfo is None):
                raise table.fault(n, role, "either every time has a time zone, or none has")
            seconds[r, n] = (stamp - first).total_seconds()
    return seconds, _clock_of(parse(table.cells(roles[0])[0]))


def _dates(table: Table, roles: list[str]) -> tuple[Array, Clock]:
    if (time_format := table.options.time_format) is not None:
        try:
            return _stamps(table, roles, lambda cell: datetime.strptime(cell, time_format))
        except InputError:
            # The format may be meant for another file, if these dates need none.
            if re.match(r"%[Yy]", time_format) or not re.match(r"\d{4}-", table.cells(roles[0])[0]):
                raise
    readings, errors = [], []
    for day_first in (True, False):
        try:
            readings.append(_stamps(table, roles, lambda cell: _local_stamp(cell, day_first)))  # noqa: B023
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    differs = np.nan_to_num(readings[0][0] - readings[-1][0]) != 0
    if differs.any():
        r, n = np.argwhere(differs)[0]
        raise table.fault(
            n, roles[r], "day and month could be either way round; give --time-format"
        )
    return readings[0]


def _is_numeric(table: Table, role: str) -> bool:
    cell = next((cell for cell in table.cells(role) if cell.casefold() not in MISSING), "0")
    return any(to_number(cell, mark) is not None for mark in ".,")


def read_seconds(numbers: Numbers, role: str) -> Array:
    """Numbers in some unit, or h:mm:ss. Only a start may not be blank."""
    table, blanks = numbers.table, role not in _STARTS
    if _is_numeric(table, role):
        return numbers.read(role, (0.0, 1e20), table.options.time_unit, blanks)
    return converted(lambda c: _clock_seconds(c, blanks), table.cells(role), table.faults(role))


def _join_dates(table: Table, roles: list[str]) -> None:
    """Put a date column before the clock times that it belongs to."""
    if "date" in table.columns:
        for row, date in zip(table.rows, table.cells("date")):
            for index in (table.columns[role].index_ for role in roles):
                if re.match(r"\d+:", row.at(index)):
                    row.cells[index] = f"{date} {row.cells[index]}"


def read_moments(numbers: Numbers, roles: list[str]) -> tuple[Array, Clock]:
    """The starts, and perhaps the ends, in seconds: `[role, row]`."""
    table, start, clock = numbers.table, roles[0], Clock()
    _join_dates(table, roles)
    numeric = _is_numeric(table, start)
    counted = [r for r in (*roles, "duration") if r in table.columns and _is_numeric(table, r)]
    if bare := table.assumed_units(counted, table.options.time_unit, "--time-unit"):
        table.notes.append(f"assumed seconds in {', '.join(map(show, bare))} (--time-unit)")
    dated = not (numeric or _CLOCK.fullmatch(table.cells(start)[0]))
    if dated or table.options.time_format is not None:
        seconds, clock = _dates(table, roles)
    else:
        seconds = np.array([read_seconds(numbers, role) for role in roles])
        first = seconds[0].min()
        if not numeric and np.diff(np.sort(seconds[0])).max(initial=0) > 12 * 3600:
            cause = "the times may cross midnight; give them dates, or write them as seconds"
            raise table.fault(int(seconds[0].argmin()), start, cause)
        looks_like_days = 36_500 < first <= np.nanmax(seconds) < min(55_000, first + 400)
        if numeric and looks_like_days and table.columns[start].header in bare:
            cause = "may be a spreadsheet's date; give --time-unit days, or --time-unit s"
            raise table.fault(0, start, cause)
        if seconds[0].max() > limits.TIME_S[1] / 10:
            cure = "correct the header's unit" if table.columns[start].scale else "give --time-unit"
            raise table.fault(int(seconds[0].argmax()), start, f"is too large; {cure}")
        if numeric and seconds[0].min() < _SINCE_1970_S:
            return seconds, clock
    table.notes.append(f"counted time from the first {'record' if start == 'time' else start}")
    first = seconds[0].min()
    return (seconds - first).round(6), clock._replace(zero_s=clock.zero_s + first)
