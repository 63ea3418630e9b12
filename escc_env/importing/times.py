"""Columns of times: seconds, clock times or timestamps."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas
from pandas.tseries.api import guess_datetime_format

from escc_env.importing.cells import Cell, is_missing, some, text, to_number
from escc_env.importing.options import SECONDS
from escc_env.importing.table import Role, Table
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)")
_SINCE_1970_S = 1e8
TIME_ROLES = {
    "time": Role("t time timestamp datetime simtime timesteptime", SECONDS),
    "date": Role("date day"),
}
"""When a row was recorded."""


class Clock(NamedTuple):
    """How a file tells the time, and what it shows at the time that was read as 0."""

    kind: str = "seconds"
    zero_s: float = 0.0


def _clock_seconds(cell: Cell) -> float:
    if (parts := _CLOCK.fullmatch(text(cell))) is None and not is_missing(cell):
        raise ValueError("must be a number, or h:mm:ss")
    hours, minutes, seconds = parts.groups() if parts else ("0", "0", "nan")
    return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))


def _guessed_format(cell: str, day_first: bool) -> str:
    half = re.search(r"(?i)( ?)[ap]m$", cell)  # pandas guesses no hours of a half day
    with warnings.catch_warnings(action="ignore"):
        form = guess_datetime_format(cell[: half.start()] if half else cell, day_first) or ""
    return f"{form.replace('%H', '%I')}{half[1]}%p" if half else form


def _stamps(cells: pandas.Series, given: str | None, day_first: bool) -> tuple[Array, set[bool]]:
    """Microseconds since 1970 up to the first cell that is no such date, and if they have zones."""
    micros, zoned, left = np.full(len(cells), np.nan), set[bool](), cells[cells != ""]
    while len(left):  # once for each spelling, as some rows may leave out the seconds
        first = left.iloc[0]
        by_day = not re.match(r"\d{4}", first) and (day_first or "." in first[:3])
        form = given or _guessed_format(first, by_day)
        if not given and ("%d" not in form or re.match("%m" if by_day else "%d.%m", form)):
            break  # pandas turns to the other order where the wanted one fails
        stamps = pandas.to_datetime(left, format=form, errors="coerce", utc=True).dropna()
        if left.index[0] not in stamps.index:
            break
        micros[stamps.index] = stamps.dt.as_unit("us").astype("int64")
        zoned, left = zoned | {"%z" in form.lower()}, left.drop(stamps.index)
    return micros, zoned


def _dates(table: Table, roles: list[str]) -> tuple[Array, Clock]:
    cells = pandas.Series(np.concatenate([table.each(role, text) for role in roles]), dtype=object)
    cells[np.concatenate([table.each(role, is_missing) for role in roles])] = ""
    if "date" in table.columns:  # it goes before clock times
        dates = np.tile(table.each("date", lambda c: text(c).removesuffix(" 00:00:00")), len(roles))
        cells = cells.mask(cells.str.match(r"\d+:"), dates + " " + cells)

    def check(wrong: Array, cause: str) -> None:
        for role, its in zip(roles, wrong.reshape(len(roles), -1)):
            table.check(its, role, cause)

    form = table.options.time_format
    if form and re.match(r"\d{4}-", cells[0]) and not re.match(r"%[Yy]", form):
        form = None  # it is meant for another file
    try:
        readings = [_stamps(cells, form, day_first) for day_first in (True, False)]
    except ValueError as error:
        raise InputError(f"time_format: {error}") from None
    (micros, zoned), (other, _) = sorted(readings, key=lambda found: np.isnan(found[0]).sum())
    cause = "must be seconds, or a time like 2024-01-31 12:00:00; give --time-format for others"
    check(np.isnan(micros) & (cells != "").to_numpy(), cause)
    if len(zoned) > 1:
        raise table.fault(0, roles[0], "either every time must have a time zone, or none")
    if (np.isnan(other) == np.isnan(micros)).all():
        differs = np.nan_to_num((micros - micros[0]) - (other - other[0])) != 0
        check(differs, "day and month could be either way round; give --time-format")
    clock = Clock(f"dates {'with' if any(zoned) else 'without'} a time zone", micros[0] / 1e6)
    return (micros - micros[0]).reshape(len(roles), -1) / 1e6, clock


def _is_numeric(table: Table, role: str) -> bool:
    cell = next((cell for cell in table.cells(role) if not is_missing(cell)), "0")
    return any(to_number(cell, mark) is not None for mark in ".,")


def read_seconds(table: Table, role: str, mark: str) -> Array:
    """Numbers in some unit, or h:mm:ss. NaN where blank."""
    if not _is_numeric(table, role):
        return table.each(role, _clock_seconds)
    unit_s = table.columns[role].scale or table.options.time_unit or 1.0
    seconds = table.numbers(role, mark) * unit_s
    table.check((seconds < 0) | np.isinf(seconds), role, "must be a number from 0 on")
    return seconds


def read_moments(table: Table, roles: list[str], mark: str) -> tuple[Array, Clock]:
    """The starts, and perhaps the ends, in seconds: `[role, row]`."""
    start, clock, numeric = roles[0], Clock(), _is_numeric(table, roles[0])
    table.check(table.each(start, is_missing), start, "must be a time")
    counted = [r for r in (*roles, "duration") if r in table.columns and _is_numeric(table, r)]
    if bare := table.unitless(counted, table.options.time_unit, "--time-unit"):
        table.notes.append(f"assumed seconds in {some(bare)} (--time-unit)")
    clocked = _CLOCK.fullmatch(text(table.cells(start)[0])) and "date" not in table.columns
    if table.options.time_format or not (numeric or clocked):
        seconds, clock = _dates(table, roles)
    else:
        seconds = np.array([read_seconds(table, role, mark) for role in roles])
        first = seconds[0].min()
        if clocked and np.diff(np.sort(seconds[0])).max(initial=0) > 12 * 3600:
            cause = "the times may cross midnight; give them dates, or write them as seconds"
            table.check(seconds[0] == first, start, cause)
        looks_like_days = 36_500 < first <= np.nanmax(seconds) < min(55_000, first + 400)
        if numeric and looks_like_days and table.columns[start].header in bare:
            cause = "may be a spreadsheet's date; give --time-unit days, or --time-unit s"
            raise table.fault(0, start, cause)
        cure = "correct the header's unit" if table.columns[start].scale else "give --time-unit"
        table.check(seconds[0] > limits.TIME_S[1] / 10, start, f"is too large; {cure}")
        if numeric and first < _SINCE_1970_S:
            return seconds, clock
    table.notes.append(f"counted time from the first {'record' if start == 'time' else start}")
    first = seconds[0].min()
    return (seconds - first).round(6), clock._replace(zero_s=clock.zero_s + first)
