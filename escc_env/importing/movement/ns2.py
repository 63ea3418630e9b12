"""Movement files of ns-2, as setdest, BonnMotion and SUMO's exporter write them.

They are Tcl scripts. Only the commands that place and move nodes are read, and nothing is run.
"""

import contextlib
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from escc_env.importing.movement.paths import (
    ALWAYS,
    Movement,
    Path,
    Records,
    check_count,
    fixed,
    from_records,
    number,
    usual_step,
)
from escc_env.importing.options import Source
from escc_env.importing.times import Clock
from escc_env.support import limits
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError, show

SIGN = re.compile(r"^[ \t]*+\$(node_\(|ns_?\s|god_\s)", re.MULTILINE)
_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+["{]\s*+([^"{}]*+)["}]')
_COMMAND = re.compile(
    r"\\?\$node_\((\d{1,9})\)\s+(?:set\s+([XYZ])_\s+(\S+)|setdest\s+(\S+)\s+(\S+)\s+(\S+))\s*"
)
_IDLE = re.compile(r"\\?\$god_\s|set\s+god_\s|\$node_\(\d+\)\s+random-motion\s+0$")
_BY_SETDEST = re.compile(r"\$god_\s+set-dist|^#\s*nodes: \d+, (pause|speed type):")
_SPEED_M_S = (0.0, 1e9)
_LONGEST_LINE = 10_000
_SETDEST = 3
"""The kind of a command. Kinds 0 to 2 set that coordinate."""


def _lines(chunks: Iterable[str]) -> Iterator[tuple[int, str]]:
    count, rest = 0, ""
    for chunk in chunks:
        *whole, rest = (rest + chunk).split("\n")
        yield from enumerate(whole, count + 1)
        count += len(whole)
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"line {count + 1}: is longer than {_LONGEST_LINE:,} characters")
    yield count + 1, rest


class _Script:
    """Each node's commands as rows: time, kind, three values, line. The start has the time -1."""

    def __init__(self, chunks: Iterable[str]) -> None:
        self.by_setdest, self.last_s, self.count = False, 0.0, 0
        self.placed_as_they_come = True
        rows: dict[int, array[float]] = defaultdict(lambda: array("d"))
        moving, previous = set(), -1
        for line, node, command in self._commands(chunks):
            rows[node].extend((*command, line))
            self.count += 1
            check_count(self.count, len(rows), line)
            if command[1] == _SETDEST and node not in moving:
                moving.add(node)
                self.placed_as_they_come &= node == previous
            previous = node
        self.nodes = {node: np.frombuffer(rows[node]).reshape(-1, 6) for node in sorted(rows)}

    def _time(self, timed: re.Match[str] | None, line: int) -> float:
        time_s = number(timed[1], "the time", limits.TIME_S, line) if timed else -1.0
        self.last_s = max(self.last_s, time_s)
        return time_s

    def _commands(self, chunks: Iterable[str]) -> Iterator[tuple[int, int, tuple[float, ...]]]:
        for line, text in _lines(chunks):
            self.by_setdest = self.by_setdest or _BY_SETDEST.search(text) is not None
            text = text.partition("#")[0].strip(" \t;")
            timed = _TIMED.fullmatch(text)
            if not text or _IDLE.match(command := timed[2] if timed else text):
                with contextlib.suppress(InputError):  # a skipped command may have any time
                    self._time(timed, line)
                continue
            if (parts := _COMMAND.fullmatch(command)) is None:
                raise InputError(
                    f"line {line}: {show(text)} is no 'set X_', 'set Y_', 'set Z_' or 'setdest' "
                    "of a $node_(i); start a comment with '#'"
                )
            time_s = self._time(timed, line)
            node, axis, value, *goal, speed = parts.groups()
            if axis:
                place = number(value, f"{axis}_", limits.COORDINATE_M, line)
                yield line, int(node), (time_s, "XYZ".index(axis), place, 0.0, 0.0)
            else:
                x, y = (number(v, "a coordinate", limits.COORDINATE_M, line) for v in goal)
                speed_m_s = number(speed, "the speed", _SPEED_M_S, line)
                yield line, int(node), (max(time_s, 0.0), _SETDEST, x, y, speed_m_s)


def _knots(commands: Array) -> Array:
    """Follow a node's commands. Each but `set Z_` ends the leg that the node is on."""
    knots = array("d", [0.0, math.nan, math.nan, 0.0])
    goal: list[float] | None = None
    for row in commands[np.argsort(commands[:, 0], kind="stable")]:
        time_s, kind, x, y, speed_m_s, _ = row.tolist()
        time_s, (since_s, *here) = max(time_s, 0.0), knots[-4:]
        if goal is not None:
            done = min((time_s - since_s) / (goal[0] - since_s), 1.0)
            here = [a + done * (b - a) for a, b in zip(here, goal[1:])]
            knots.extend(goal if goal[0] < time_s else [])
        if time_s > since_s:
            knots.extend([time_s, *here])
        goal = [*goal[:3], x] if kind == 2 and goal and goal[0] > time_s else None
        if kind != _SETDEST:
            here[int(kind)] = x
        elif speed_m_s and (end_s := time_s + math.dist(here[:2], (x, y)) / speed_m_s) > time_s:
            goal = [end_s, x, y, here[2]]
        if time_s == 0:
            del knots[:]
        knots.extend([time_s, *here])
    knots.extend(goal or [])
    return np.frombuffer(knots).reshape(-1, 4).T.copy()


def _legs(script: _Script, notes: list[str]) -> Movement:
    """As in ns-2: every node is there throughout, and waits where it last arrived."""
    paths = [Path(str(node), _knots(rows), [ALWAYS]) for node, rows in script.nodes.items()]
    for path, rows in zip(paths, script.nodes.values()):
        if path.knots[0, -1] > limits.TIME_S[1]:
            raise InputError(
                f"line {rows[-1, -1]:.0f}: node {path.name} goes too slowly to arrive within 1e12 s"
            )
    notes.append("took each setdest for a leg, with every node there throughout (--ns2-commands)")
    if any((_jumps(rows) & (rows[:, 1] < 2)).any() for rows in script.nodes.values()):
        notes.append("took a timed 'set X_' or 'set Y_' for a jump, after which the node stands")
    end_s = max(float(path.knots[0, -1]) for path in paths)
    if end_s > script.last_s:
        notes.append(
            f"the last command is at {script.last_s:g} s, and the last leg ends at {end_s:g} s"
        )
    # The setdest program writes commands until its run ends, and lets the last legs outlast it.
    return Movement(paths, (script.by_setdest and script.last_s) or end_s, Clock())


def _is_exported(script: _Script) -> bool:
    """SUMO's exporter places a vehicle as it comes, sends it there, and commands it each step."""
    if script.by_setdest or not script.placed_as_they_come:
        return False
    gaps_s = [np.zeros(0)]
    for rows in script.nodes.values():
        sent = rows[rows[:, 1] == _SETDEST]
        if _jumps(rows).any() or (sent[:1, 2:4] != _start(rows)[:2]).any():
            return False
        gaps_s.append(np.diff(sent[:, 0]))
    every_s = np.concatenate(gaps_s)
    step_s = usual_step(np.cumsum(np.r_[0, every_s]))
    return len(every_s) > 1 and step_s > 0 and bool(np.mean(abs(every_s - step_s) < 1e-5) > 0.5)


def _jumps(rows: Array) -> Array:
    return np.asarray((rows[:, 1] != _SETDEST) & (rows[:, 0] > 0))


def _start(rows: Array) -> Array:
    return np.array([next(iter(rows[rows[:, 1] == axis, 2]), 0.0) for axis in range(3)])


def _records(script: _Script, source: Source) -> Movement:
    """As in SUMO: a `setdest` says where a vehicle is. A node with none stands throughout."""
    names: list[str] = []
    sent, still = [], []
    for node, rows in script.nodes.items():
        if (jumps := _jumps(rows)).any():
            raise InputError(
                f"line {rows[jumps][0, -1]:.0f}: a timed 'set' is no record; "
                "give --ns2-commands legs"
            )
        if len(own := rows[rows[:, 1] == _SETDEST]):
            own[:, 1], own[:, 4] = len(names), _start(rows)[2]
            names.append(str(node))
            sent.append(own)
        else:
            still.append(fixed(str(node), _start(rows)))
    if not sent:
        raise InputError("has no setdest to take for a record; give --ns2-commands legs")
    source.notes.append(
        "took each setdest for a record, as SUMO's exporter writes them: a vehicle is on the road "
        "from its first to its last (--ns2-commands)"
    )
    rows = np.concatenate(sent)
    if source.options.position_unit is None:
        source.plane.assume_metres(rows[:, 2:4], "import the FCD file that this was exported from")
    source.plane.use(in_degrees=False)
    records = Records(
        names,
        rows[:, 1].astype(np.int64),
        rows[:, 0],
        rows[:, 2:5],
        lambda n: f"line {rows[n, -1]:.0f}",
        Clock(),
        np.unique(rows[:, 0]),
    )
    movement = from_records(records, source)
    return movement._replace(paths=movement.paths + still)


def read(chunks: Iterable[str], source: Source) -> Movement:
    script, options, notes = _Script(chunks), source.options, source.notes
    if not script.nodes:
        raise InputError("is an ns-2 script that places no node")
    for node, rows in script.nodes.items():
        if not {0, 1} <= set(rows[rows[:, 0] <= 0, 1].tolist()):
            raise InputError(
                f"line {rows[0, -1]:.0f}: node {node} has no 'set X_' and 'set Y_' for the start"
            )
    notes.append(f"read ns-2 movement: {script.count} commands, in metres and seconds")
    if options.ns2_commands == "records" or (not options.ns2_commands and _is_exported(script)):
        return _records(script, source)
    if options.max_gap_s is not None:
        raise InputError(
            "its commands are taken for legs, whose nodes never leave; leave out --max-gap, "
            "or give --ns2-commands records if each says where a node is"
        )
    source.plane.use(in_degrees=False)
    return _legs(script, notes)
