"""Movement files of ns-2, as setdest, BonnMotion and SUMO's exporter write them.

They are Tcl scripts. Only the commands that place and move nodes are read, and nothing is run.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from escc_env.importing.movement.paths import ALWAYS, Movement, Path, check_count, number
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


def _commands(chunks: Iterable[str]) -> Iterator[tuple[int, int, tuple[float, ...]]]:
    """Line, node, and (time, kind, three values). A command for the start has the time -1."""
    for line, text in _lines(chunks):
        text = text.partition("#")[0].strip(" \t;")
        timed = _TIMED.fullmatch(text)
        if not text or _IDLE.match(command := timed[2] if timed else text):
            continue
        if (parts := _COMMAND.fullmatch(command)) is None:
            raise InputError(
                f"line {line}: {show(text)} is no 'set X_', 'set Y_', 'set Z_' or 'setdest' "
                "of a $node_(i); start a comment with '#'"
            )
        time_s = number(timed[1], "the time", limits.TIME_S, line) if timed else -1.0
        node, axis, value, *goal, speed = parts.groups()
        if axis:
            place = number(value, f"{axis}_", limits.COORDINATE_M, line)
            yield line, int(node), (time_s, "XYZ".index(axis), place, 0.0, 0.0)
        else:
            x, y = (number(v, "a coordinate", limits.COORDINATE_M, line) for v in goal)
            speed_m_s = number(speed, "the speed", _SPEED_M_S, line)
            yield line, int(node), (max(time_s, 0.0), _SETDEST, x, y, speed_m_s)


def _knots(commands: Array) -> Array:
    """Follow a node's commands. Each ends the leg that the node is on."""
    knots = array("d", [0.0, math.nan, math.nan, 0.0])
    goal: list[float] | None = None
    for row in commands[np.argsort(commands[:, 0], kind="stable")]:
        time_s, kind, x, y, speed_m_s = row.tolist()
        time_s, (since_s, *here) = max(time_s, 0.0), knots[-4:]
        if goal is not None:
            done = min((time_s - since_s) / (goal[0] - since_s), 1.0)
            here = [a + done * (b - a) for a, b in zip(here, goal[1:])]
            knots.extend(goal if goal[0] < time_s else [])
        if time_s > since_s:
            knots.extend([time_s, *here])
        goal = None
        if kind != _SETDEST:
            here[int(kind)] = x
        elif speed_m_s and (end_s := time_s + math.dist(here[:2], (x, y)) / speed_m_s) > time_s:
            goal = [end_s, x, y, here[2]]
        if time_s == 0:
            del knots[:]
        knots.extend([time_s, *here])
    knots.extend(goal or [])
    return np.frombuffer(knots).reshape(-1, 4).T.copy()


def _path(node: int, commands: Array, line: int) -> Path:
    placed = set(commands[commands[:, 0] <= 0, 1].tolist())
    if not placed >= {0, 1}:
        raise InputError(f"line {line}: node {node} has no 'set X_' and 'set Y_' for the start")
    knots = _knots(commands)
    if knots[0, -1] > limits.TIME_S[1]:
        raise InputError(f"line {line}: node {node} goes too slowly to arrive within 1e12 s")
    return Path(str(node), knots, [ALWAYS])


def read(chunks: Iterable[str], notes: list[str]) -> Movement:
    """Every node is there throughout, and waits where it last arrived."""
    commands: dict[int, array[float]] = defaultdict(lambda: array("d"))
    first_lines: dict[int, int] = {}
    count = 0
    for count, (line, node, command) in enumerate(_commands(chunks), 1):
        first_lines.setdefault(node, line)
        commands[node].extend(command)
        check_count(count, len(commands), line)
    if not commands:
        raise InputError("is an ns-2 script that places no node")
    notes.append(f"read ns-2 movement: {count} commands, in metres and seconds")
    paths = [
        _path(node, np.frombuffer(commands.pop(node)).reshape(-1, 5), first_lines[node])
        for node in sorted(commands)
    ]
    return Movement(paths, max(float(path.knots[0, -1]) for path in paths), Clock())
