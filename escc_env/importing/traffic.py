"""A table of traffic: when pairs arrive and leave, and perhaps their ends and rates."""

import re
from typing import NamedTuple

import numpy as np

from escc_env.importing.formats.opening import open_sheet
from escc_env.importing.gains import ENDS
from escc_env.importing.names import look_up
from escc_env.importing.numbers import Numbers
from escc_env.importing.source import Source
from escc_env.importing.strays import refuse_strays
from escc_env.importing.table import Role, Table, find_table
from escc_env.importing.times import Clock, read_moments, read_seconds
from escc_env.importing.units import MBPS, SECONDS
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number


def _moment(names: str) -> Role:
    return Role(" ".join(f"{n} {n}time {n}at {n}timestamp" for n in names.split()), SECONDS)


ROLES = ENDS | {
    "arrival": Role(
        _moment("arrival arrive start begin started").names + " time timestamp t", SECONDS
    ),
    "departure": _moment("departure depart end stop finish ended"),
    "date": Role("date day startdate arrivaldate"),
    "duration": Role(
        "duration dur stay holdingtime callduration sessionduration flowduration",
        SECONDS,
        "^(call|session|flow)",
    ),
    "rate": Role("rate datarate bitrate throughput demand mbps", MBPS),
}


_NEAR_MISSES = {
    ("duration", "departure"): r"\b(dur|stay|depart|end|stop|hold|length)",
    ("rate",): r"rate\b|bps|throughput",
    ("source", "destination"): r"\b(src|source|dst|dest)",
}
"""Headers that would otherwise be ignored, and their values drawn at random."""


class Traffic(NamedTuple):
    """Flows in order of arrival. What the table does not give is None."""

    arrival_s: Array
    departure_s: Array | None
    ends: Array | None  # [flow, 2] nodes
    rate_mbps: Array | None

    @property
    def end_s(self) -> float:
        """A flow with no end counts as a second long."""
        ends = self.arrival_s + 1
        if self.departure_s is not None:
            ends = np.where(np.isfinite(self.departure_s), self.departure_s, ends)
        return float(ends.max())

    def taken(self, flows: Array | slice) -> "Traffic":
        return Traffic._make(None if column is None else column[flows] for column in self)


def _departures(numbers: Numbers, moments: Array) -> Array | None:
    table, arrival = numbers.table, moments[0]
    stated = {"departure": moments[-1]} if "departure" in table.columns else {}
    if "duration" in table.columns:
        stated["duration"] = arrival + read_seconds(numbers, "duration")
    for role, departure in stated.items():
        if (wrong := (departure < arrival) | (departure > limits.TIME_S[1])).any():
            raise table.fault(
                int(wrong.argmax()), role, "must end after its arrival, within 1e12 s"
            )
    if len(stated) == 2:
        slack = np.maximum(1.0, 0.01 * (stated["duration"] - arrival))
        if (wrong := abs(stated["departure"] - stated["duration"]) > slack).any():
            cause = "disagrees with the departure; ignore it with --column duration="
            raise table.fault(int(wrong.argmax()), "duration", cause)
        stated = {"": np.where(np.isnan(moments[-1]), stated["duration"], moments[-1])}
    if not stated:
        return None
    (departure,) = stated.values()
    if endless := int(np.isnan(departure).sum()):
        table.notes.append(f"assumed that the {endless} flows with no end stay to the horizon")
    return np.where(np.isnan(departure), np.inf, departure)


def _ends(table: Table, site: Site) -> Array | None:
    given = [role for role in ENDS if role in table.columns]
    if not given:
        return None
    if len(given) == 1:
        (other,) = ENDS.keys() - given
        cause = (
            f"flows need both ends or neither; give --column {other}=NAME, or --column {given[0]}="
        )
        raise table.fault(0, given[0], cause)
    if not site.names:
        raise table.fault(0, "source", "the nodes have no names; give them with --column name=NAME")
    ends = np.transpose([look_up(table, role, site.names) for role in ENDS])
    if (loops := ends[:, 0] == ends[:, 1]).any():
        raise table.fault(int(loops.argmax()), "destination", "is also the flow's source")
    return ends


def _on_clock(flows: Traffic, shift_s: float, whose: str, notes: list[str]) -> Traffic:
    arrival = (flows.arrival_s + shift_s).round(6)
    end = None if flows.departure_s is None else (flows.departure_s + shift_s).round(6)
    notes.append(f"put the flows on the {whose} clock, where the first is at {arrival[0]:g} s")
    return flows._replace(arrival_s=arrival, departure_s=end)


def read_traffic(source: Source, site: Site, leading: Clock | None) -> Traffic:
    """The flows, on the clock of the movement or the links if there is one."""
    unit, notes = source.options.rate_unit, source.notes
    table = find_table(open_sheet(source), source, ROLES, [{"arrival"}])
    if table is None:
        raise InputError(
            "found no column of arrival times; name it with --column arrival=NAME or its number"
        )
    whole_number("the number of flows", len(table.rows), 1, limits.MAX_PAIRS)
    refuse_strays(table, ENDS)
    for roles, hint in _NEAR_MISSES.items():
        table.refuse_near_misses(roles, hint)
    header = table.columns["rate"].header if "rate" in table.columns else ""
    if re.search(r"B(ps|/s)|[Bb]yte", header):
        table.columns["rate"] = table.columns["rate"]._replace(scale=None)
        if unit is None:
            raise InputError(
                f"{table.header.place}: {show(header)} may be in bytes; give --rate-unit"
            )
    notes.append(f"read traffic: {table.summary()}")
    numbers = Numbers(table, ("arrival", "departure", "duration", "rate"))
    timed: list[str] = [role for role in ("arrival", "departure") if role in table.columns]
    moments, clock = read_moments(numbers, timed)
    departure, ends, rate = _departures(numbers, moments), _ends(table, site), None
    if "rate" in table.columns:
        rate = numbers.read("rate", limits.RATE_MBPS, unit)
        if table.assumed_units(["rate"], unit, "--rate-unit"):
            notes.append("assumed rates in Mbit/s (--rate-unit)")
    # Every column takes part in the order, so that the rows' order in the file cannot matter.
    keys = [moments[0], departure, *([] if ends is None else ends.T), rate]
    order = np.lexsort([key for key in reversed(keys) if key is not None])
    if departure is not None:
        order = order[departure[order] > moments[0][order]]
        if len(order) == 0:
            raise InputError("has no flow that lasts any time")
        if len(order) < len(table.rows):
            notes.append(f"skipped {len(table.rows) - len(order)} flows that last no time")
    flows = Traffic(moments[0], departure, ends, rate).taken(order)
    if leading is None:
        return flows
    return _on_clock(flows, clock.ahead_of(leading), leading.whose, notes)
