"""SUMO's floating-car data: XML with a `timestep` for each instant, and everyone present in it."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable
from xml.parsers import expat

import numpy as np

from escc_env.importing.movement.paths import Records, check_count, number
from escc_env.importing.options import Source
from escc_env.importing.times import Clock
from escc_env.support import limits
from escc_env.support.errors import InputError, show

_MOVERS = ("vehicle", "person", "container")
_GEO = re.compile(r'<fcd-output\.geo value="(true|1|yes|on)"', re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_LONGEST_TAG = 2**22
_REMEDY = "; read only its start with --set horizon_s=SECONDS"


class _EnoughError(Exception):
    """The rest of the file lies past the horizon."""


class _Reader:
    def __init__(self, horizon_s: float) -> None:
        self.horizon_s, self.in_degrees = horizon_s, False
        self.open_tags: list[str] = []
        self.nodes: dict[tuple[str, str], int] = {}
        self.times_s, self.positions = array("d"), array("d")
        self.node, self.step, self.line = array("i"), array("i"), array("q")
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = lambda tag: self.open_tags.pop()
        self.parser.CommentHandler = self._comment
        self.parser.StartDoctypeDeclHandler = self._doctype

    def _fault(self, cause: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {cause}")

    def _doctype(self, *_: object) -> None:
        """Entities can be declared nowhere else, so none is ever expanded or fetched."""
        raise self._fault("has a DOCTYPE, which SUMO never writes; entities are not expanded")

    def _comment(self, text: str) -> None:
        """SUMO opens the file with its options, here or in a `metadata` element."""
        self.in_degrees |= _GEO.search(text) is not None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        above = self.open_tags
        try:
            if tag in _MOVERS and above[1:2] == ["timestep"]:
                self._mover(tag, attributes)
            elif tag == "timestep" and len(above) == 1:
                self._timestep(attributes["time"])
            elif tag == "fcd-output.geo":
                self._comment(f'<{tag} value="{attributes["value"]}"')
            elif not above and tag != "fcd-export":
                raise self._fault(f"is XML of {show(tag)}, not SUMO's 'fcd-export' (--fcd-output)")
            elif tag in (*_MOVERS, "timestep") or len(above) >= limits.MAX_NESTING:
                raise self._fault(f"{show(tag)} does not belong in {show(above[-1])}")
        except KeyError as error:
            raise self._fault(f"the {tag} has no {error}") from None
        above.append(tag)

    def _timestep(self, text: str) -> None:
        line = self.parser.CurrentLineNumber
        if clock := _CLOCK.fullmatch(text):
            time_s = sum(
                float(n) * size for n, size in zip(clock.groups("0"), (86400, 3600, 60, 1))
            )
        else:
            time_s = number(text, "time", limits.TIME_S, line)
        if self.times_s and time_s <= self.times_s[-1]:
            raise self._fault(f"time {show(text)} is not after the step before it")
        if self.step and self.times_s[-1] - self.times_s[self.step[0]] >= self.horizon_s:
            raise _EnoughError
        self.times_s.append(time_s)
        check_count(len(self.times_s), 0, line, _REMEDY)

    def _mover(self, tag: str, attributes: dict[str, str]) -> None:
        line = self.parser.CurrentLineNumber
        attributes.setdefault("z", "0")
        self.positions.extend([number(attributes[a], a, limits.COORDINATE_M, line) for a in "xyz"])
        if not 0 < len(name := attributes["id"]) <= 1000:
            raise self._fault(f"an id must have 1 to 1000 characters, got {show(name)}")
        self.node.append(self.nodes.setdefault((name, tag), len(self.nodes)))
        self.step.append(len(self.times_s) - 1)
        self.line.append(line)
        check_count(len(self.node), len(self.nodes), line, _REMEDY)

    def feed(self, chunks: Iterable[str]) -> None:
        stalled = 0
        try:
            for chunk in chunks:
                before = self.parser.CurrentByteIndex
                self.parser.Parse(chunk)
                stalled = stalled + len(chunk) if self.parser.CurrentByteIndex == before else 0
                if stalled > _LONGEST_TAG:
                    raise self._fault("a tag or comment is never closed, or is too long")
            self.parser.Parse("", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = "it is cut short"
            raise InputError(f"line {error.lineno}: is not valid XML: {cause}") from None
        except _EnoughError:
            pass

    def place(self, record: int) -> str:
        return f"line {self.line[record]}"

    def no_degrees(self, record: int, cause: str) -> InputError:
        return InputError(f"{self.place(record)}: {cause}; for metres, give --position-unit m")


def read(chunks: Iterable[str], in_degrees: bool | None, source: Source) -> Records:
    """`in_degrees` is the user's word on x and y, if they gave it."""
    reader, notes = _Reader(source.options.read_until_s), source.notes
    reader.feed(chunks)
    if not reader.node:
        raise InputError("has no vehicle, person or container")
    points = np.frombuffer(reader.positions).reshape(-1, 3)
    notes.append(
        f"read SUMO's floating-car data: {len(points)} records in {len(reader.times_s)} steps"
    )
    # SUMO writes `fcd-output.geo` even for a net with no projection, whose positions stay metres.
    small = np.ptp(points[:, :2], axis=0).max() < 1  # then a given unit is meant for another file
    if in_degrees or (reader.in_degrees and (in_degrees is None or small)):
        if (wrong := (abs(points[:, :2]) > (360, 90)).any(axis=1)).any():
            raise reader.no_degrees(int(wrong.argmax()), "x and y are no longitude and latitude")
        points[:, :2] = source.plane.project(points[:, 1], points[:, 0], reader.no_degrees)
    elif in_degrees is None:
        source.plane.assume_metres(points[:, :2], "--column longitude=x --column latitude=y")
    else:
        source.plane.use(in_degrees=False)
    uses = Counter(name for name, _ in reader.nodes)
    names = [name if uses[name] == 1 else f"{name} ({tag})" for name, tag in reader.nodes]
    node, step = np.asarray(reader.node), np.asarray(reader.step)
    steps_s = np.asarray(reader.times_s)
    return Records(names, node, steps_s[step], points, reader.place, Clock(), steps_s, step)
