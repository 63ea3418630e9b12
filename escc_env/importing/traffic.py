"""A table of traffic: when pairs arrive and leave, and perhaps their ends and rates."""

import re
from typing import NamedTuple

import numpy as np

from escc_env.importing.gains import ENDS
from escc_env.importing.options import MBPS, SECONDS, Source
from escc_env.importing.table import Role, Table, find_table, open_sheet
from escc_env.importing.times import Clock, read_moments, read_seconds
from escc_env.site import Site
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show, whole_number


def _moments(names: str) -> str:
    return " ".join(f"{n} {n}time {n}at {n}timestamp" for n in names.split())


ROLES = ENDS | {
    "arrival": Role(f"{_moments('arrival arrive start begin started')} time timestamp t", SECONDS),
    "departure": Role(_moments("departure depart end stop finish ended"), SECONDS),
    "date": Role("date day startdate arrivaldate"),
    "duration": Role(
        "duration dur stay holdingtime callduration sessionduration flowduration", SECONDS, True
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


def _departures(table: Table, moments: Array, mark: str) -> Array | None:
    arrival, stated = moments[0], {"departure": moments[-1]} if len(moments) > 1 else {}
    if "duration" in table.columns:
        stated["duration"] = arrival + read_seconds(table, "duration", mark)
    for role, departure in stated.items():
        wrong = (departure < arrival) | (departure > limits.TIME_S[1])
        table.check(wrong, role, "must end after its arrival, within 1e12 s")
    if not stated:
        return None
    first, last = stated.get("departure", departure), departure
    wrong = abs(first - last) > np.maximum(1.0, 0.01 * (last - arrival))
    table.check(wrong, role, "disagrees with the departure; ignore it with --column duration=")
    departure = np.where(np.isnan(first), last, first)
    if endless := int(np.isnan(departure).sum()):
        table.notes.append(f"assumed that the {endless} flows with no end stay to the horizon")
    return np.where(np.isnan(departure), np.inf, departure)


def _ends(table: Table, site: Site) -> Array | None:
    if not (given := [role for role in ENDS if role in table.columns]):
        return None
    for other in ENDS.keys() - given:
        cure = f"give --column {other}=NAME, or --column {given[0]}="
        raise table.fault(0, given[0], f"flows need both ends or neither; {cure}")
    if not site.names:
        raise table.fault(0, "source", "the nodes have no names; give them with --column name=NAME")
    ends = np.transpose([table.nodes(role, site.names) for role in ENDS])
    table.check(ends[:, 0] == ends[:, 1], "destination", "is also the flow's source")
    return ends


def _rates_mbps(table: Table, mark: str) -> Array | None:
    if (column := table.columns.get("rate")) is None:
        return None
    if in_bytes := re.search(r"B(ps|/s)|[Bb]yte", column.header):
        table.columns["rate"] = column._replace(scale=None)
    if table.unitless(["rate"], unit := table.options.rate_unit, "--rate-unit"):
        doubt = "may be in bytes" if in_bytes else "states no unit"
        raise InputError(f"{table.header_place}: {show(column.header)} {doubt}; give --rate-unit")
    return table.within("rate", mark, limits.RATE_MBPS, unit)


def read_traffic(source: Source, site: Site, leading: Clock | None) -> Traffic:
    """The flows, on the clock of the movement or the links if there is one."""
    if (table := find_table(open_sheet(source), source, ROLES, [{"arrival"}])) is None:
        raise InputError("found no arrival times; name them with --column arrival=NAME or a number")
    whole_number("the number of flows", len(table), 1, limits.MAX_PAIRS)
    table.refuse_other_rows(
        "arrival arrive start begin join connect flow",
        "departure depart stop end leave disconnect node link",
    )
    for roles, hint in _NEAR_MISSES.items():
        table.refuse_near_misses(roles, hint)
    table.note_columns()
    mark = table.mark(("arrival", "departure", "duration", "rate"))
    timed: list[str] = [role for role in ("arrival", "departure") if role in table.columns]
    moments, clock = read_moments(table, timed, mark)
    flows = Traffic(moments[0], _departures(table, moments, mark), None, None)
    if flows.departure_s is not None:
        table.skip(instant := flows.departure_s == flows.arrival_s, "flows that last no time")
        flows = flows.taken(~instant)
    flows = flows._replace(ends=_ends(table, site), rate_mbps=_rates_mbps(table, mark))
    # Every column takes part in the order, so that the rows' order in the file cannot matter.
    keys = np.column_stack([column for column in flows if column is not None])
    flows = flows.taken(np.lexsort(keys.T[::-1]))
    if leading is None:
        return flows
    if clock.kind != leading.kind:
        raise InputError(f"its times are {clock.kind}, and the other file's are {leading.kind}")
    arrival = (flows.arrival_s + (shift_s := clock.zero_s - leading.zero_s)).round(6)
    end = None if flows.departure_s is None else (flows.departure_s + shift_s).round(6)
    source.notes.append(f"put the flows on the other file's clock, the first at {arrival[0]:g} s")
    return flows._replace(arrival_s=arrival, departure_s=end)
